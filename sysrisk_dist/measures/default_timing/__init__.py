"""Systemic risk as the chance of a cluster of failures, estimated from a list of defaults."""
