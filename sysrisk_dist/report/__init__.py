"""Stored results to one HTML page that works offline."""
