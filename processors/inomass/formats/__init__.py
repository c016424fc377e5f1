"""Each experiment's files and branches, as leptons, jets and missing momentum."""
