"""What `fit` would find at another luminosity. `docs/forecast.md` explains the method."""
