"""Lepton and event cuts, pairings and weights, on jagged arrays."""
