"""Which model forecasts better, and whether its ranking of firms foretold a crisis's losses."""

import math

import numpy as np
from scipy.special import stdtr

from sysrisk_dist.forecasts.forecaster import Kind
from sysrisk_dist.kernels import Array


def losses(forecast: Array, realized: Array, level: float, kind: Kind) -> Array:
    """The quantile (pinball) loss, or the squared error of a mean."""
    error = realized - forecast
    if kind == "mean":
        return error**2
    quantile = level if kind == "upper" else 1.0 - level
    return error * (quantile - (error < 0.0))


def diebold_mariano(differences: Array, overlap: int) -> tuple[float, float]:
    """The t statistic of the mean difference in loss, and its two-sided p-value.

    The variance is Newey and West's, over the cube root of the sample size in lags, or the
    `overlap` later forecasts that share days with each, if those are more.
    """
    n = len(differences)
    lags = max(int(n ** (1 / 3) + 1e-9), overlap)
    if n < 2 * lags + 2:
        return math.nan, math.nan
    centred = differences - differences.mean()
    variance = centred @ centred
    for lag in range(1, lags + 1):
        variance += 2.0 * (1.0 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag])
    if not variance > 1e-24 * (differences @ differences):
        return math.nan, math.nan
    statistic = float(differences.sum() / math.sqrt(variance))
    return statistic, 2.0 * float(stdtr(n - 1, -abs(statistic)))


def rank_correlation(forecast: Array, loss: Array) -> tuple[float, float, int]:
    """Spearman's correlation across the firms that have both, its p-value, and their number."""
    from scipy.stats import spearmanr

    both = np.isfinite(forecast + loss)
    firms = int(both.sum())
    if firms < 3 or np.ptp(forecast[both]) == 0.0 or np.ptp(loss[both]) == 0.0:
        return math.nan, math.nan, firms
    found = spearmanr(forecast[both], loss[both])
    return float(found.statistic), float(found.pvalue), firms
