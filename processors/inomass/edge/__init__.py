"""The fit of the dilepton edge, m₂ − m₁. `docs/edge.md` has its likelihood."""
