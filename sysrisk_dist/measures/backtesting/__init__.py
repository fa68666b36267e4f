"""The backtest. Each `Forecaster` that a module here defines is one of its models."""
