"""Trends, booms and signals of countries, as arrays of countries by periods."""
