"""Market liquidity, from bond prices, trades and daily data."""
