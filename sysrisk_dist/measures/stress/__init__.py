"""Losses under hypothetical shocks."""
