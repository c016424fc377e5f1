"""The fit of the dilepton edge and its shape. `docs/edge.md` has its likelihood."""
