"""The experiments' signal regions, and limits from their published likelihoods."""
