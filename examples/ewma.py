"""A forecaster for backtest.toml: normal returns with an exponentially weighted variance."""

from statistics import NormalDist

import numpy as np


def value_at_risk(past, horizon, level, decay):
    returns = past["returns"][np.isfinite(past["returns"])]
    variance = np.average(returns[::-1] ** 2, weights=decay ** np.arange(len(returns)))
    return NormalDist().inv_cdf(level) * np.sqrt(horizon * variance)
