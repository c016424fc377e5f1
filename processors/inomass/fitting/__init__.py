"""The edge, the paper's estimates and the calibrated measurement, from stored outputs."""
