"""The fit of the dilepton edge, m₂ − m₁."""
