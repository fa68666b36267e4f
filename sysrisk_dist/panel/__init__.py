"""What the variables mean; validation, alignment and simulated data."""
