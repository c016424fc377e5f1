"""Whole studies, from stored outputs or from nothing to a report."""
