"""The calibrated measurement of all three masses. `docs/measurement.md` explains it."""
