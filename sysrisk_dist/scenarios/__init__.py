"""Shocks, grids of them, and historical episodes."""
