"""Thin adapters that run a plan's tasks: serially, on Dask or on Ray."""
