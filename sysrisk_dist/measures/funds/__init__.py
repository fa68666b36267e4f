"""Hedge funds: crowding, smoothed returns, illiquidity, liquidation and regimes."""
