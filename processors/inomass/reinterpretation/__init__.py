"""Limits from the experiments' published likelihoods."""
