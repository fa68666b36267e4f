"""Losses that spread through interbank loans."""
