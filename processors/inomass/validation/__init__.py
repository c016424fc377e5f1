"""The closure's own events, detectors and pseudo-experiments."""
