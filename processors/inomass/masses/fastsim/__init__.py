"""The fast simulation that calibrates the mass fit."""
