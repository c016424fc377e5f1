"""Simulated events: spectrum, generator, decays and detector."""
