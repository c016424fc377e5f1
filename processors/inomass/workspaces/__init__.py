"""Stored histograms as statistical models for pyhf and Combine."""
