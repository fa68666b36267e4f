"""Fragility of the system as a whole."""
