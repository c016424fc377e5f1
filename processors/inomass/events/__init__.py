"""From branches to leptons, channels, pairings and weights."""
