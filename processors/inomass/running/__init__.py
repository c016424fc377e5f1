"""Inputs, executors and resuming."""
