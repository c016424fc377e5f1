"""Remakes the events behind `--processes standard_model`: `make standard-model`.

`docs/backgrounds.md` describes the steps. Momenta are rows of (px, py, pz, E) in GeV.
"""
