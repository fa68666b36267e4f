"""Measures of the debt of households: mortgages and consumer credit."""
