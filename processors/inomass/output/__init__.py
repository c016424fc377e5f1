"""Histogram definitions, and the files on disk."""
