"""Exact linear quantile regression (Koenker and Bassett 1978)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.quantile import rolling_quantile


@dataclass(frozen=True)
class QuantileFits:
    """One row per window; the intercept is the first column."""

    coefficients: Array
    identified: Array  # False where a regressor repeats earlier ones; its coefficient is zero.
    solved: Array


def fit_quantiles(
    y: Array, regressors: Array, quantile: float, ends: Array, length: int
) -> QuantileFits:
    """Regress y on a constant and the rows of `regressors`, in each window that stops at `ends`.

    Observations with a NaN are left out. Where a range of intercepts is optimal the lowest is
    taken, so with no regressors the fit is the ceil(quantile x n)-th smallest value.
    """
    usable = np.isfinite(y) & np.isfinite(regressors).all(axis=0)
    design = np.zeros((len(regressors) + 1, len(y)))
    design[0] = usable
    np.copyto(design[1:], regressors, where=usable)
    coefficients, identified, solved = rolling_quantile(
        design,
        np.where(usable, y, 0.0),
        usable.astype(np.float64),
        _nudges(len(y)),
        np.array(ends, dtype=np.int64),
        int(length),
        quantile * (1.0 - 1e-10),
    )
    solved &= identified[:, 0]
    coefficients[~solved] = np.nan
    return QuantileFits(coefficients, identified, solved)


@lru_cache(maxsize=8)
def _nudges(count: int) -> Array:
    """They only order tied observations, and any fixed draws would do."""
    return np.random.default_rng(0).random(count)


def lower_quantile(values: Array, quantile: float) -> float:
    """Return the ceil(quantile x n)-th smallest value."""
    rank = tail_count(quantile, len(values)) - 1
    return float(np.partition(values, rank)[rank])


def tail_count(quantile: float, n: int) -> int:
    """Return ceil(quantile x n), unharmed by products such as 0.07 x 100 = 7.000000000000001."""
    return max(int(np.ceil(quantile * n - 1e-9)), 1)
