"""Out-of-sample forecasts and their evaluation."""
