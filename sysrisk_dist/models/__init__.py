"""Estimation and simulation: NumPy in, frozen dataclasses out."""
