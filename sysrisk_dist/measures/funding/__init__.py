"""Funding, leverage and forced sales."""
