"""Granger regressions for every ordered pair of firms, from one cross-product matrix."""

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel, vector_kernel
from sysrisk_dist.kernels.linalg import cholesky

COLLINEAR = 1e-11


@vector_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@vector_kernel
def _gather(lagged: Array, picks: Array, usable: Array, other: Array, columns: Array) -> int:
    """Copy the pair's columns on the days that both firms have, centred; count those days."""
    n = 0
    for c in range(len(picks)):
        source, column = lagged[picks[c]], columns[c]
        n, total = 0, 0.0
        for t in range(len(source)):
            if usable[t] and other[t]:
                column[n] = source[t]
                total += source[t]
                n += 1
        for t in range(n):
            column[t] -= total / n
    return n


@vector_kernel
def _hac_wald(columns: Array, n: int, lower: Array, lags: int, bandwidth: int) -> float:
    """Wald statistic of the source's lags with Newey and West's covariance. Uses up `columns`.

    The statistic is the same in any basis, so the regressors are made orthonormal first.
    """
    last = 2 * lags
    for c in range(last + 1):
        column = columns[c]
        for earlier in range(c):
            weight, basis = lower[c, earlier], columns[earlier]
            for t in range(n):
                column[t] -= weight * basis[t]
        scale = 1.0 / lower[c, c] if c < last else 1.0
        for t in range(n):
            column[t] *= scale
    for c in range(lags, last):
        column, residuals = columns[c], columns[last]
        for t in range(n):
            column[t] *= residuals[t]
    covariance, factor = np.zeros((lags, lags)), np.zeros((lags, lags))
    for lag in range(min(bandwidth + 1, n)):
        weight = 0.5 if lag == 0 else 1.0 - lag / (bandwidth + 1.0)
        for i in range(lags):
            for j in range(lags):
                term = weight * _dot(columns[lags + i, lag:n], columns[lags + j, : n - lag])
                covariance[i, j] += term
                covariance[j, i] += term
    if cholesky(covariance, factor, lags, COLLINEAR) < lags:
        return np.nan
    wald, solved = 0.0, np.zeros(lags)
    for i in range(lags):
        value = lower[last, lags + i]
        for j in range(i):
            value -= factor[i, j] * solved[j]
        solved[i] = value / factor[i, i]
        wald += solved[i] ** 2
    return wald


@kernel
def pair_regressions(
    lagged: Array, gram: Array, usable: Array, wanted: Array, lags: int, bandwidth: int
) -> Array:
    """Regress each target on a constant, its own lags and a source's lags.

    Row `lag * firms + firm` of `lagged` is that firm's centred series at that lag, and `gram` is
    lagged @ lagged.T. `usable` marks each firm's days as a source and as a target (2 x firms x
    days); pairs with gaps get cross-products of their own.
    Returns (statistic, residual sum of squares, observations) x source x target. The statistic is
    F if `bandwidth` is negative, and the HAC Wald statistic otherwise.
    """
    _, firms, days = usable.shape
    size = 2 * lags + 1
    out = np.full((3, firms, firms), np.nan)
    picks, columns = np.zeros(size, np.int64), np.zeros((size, days))
    moments, lower = np.zeros((size, size)), np.zeros((size, size))
    complete = np.ones(firms, np.bool_)
    for firm in range(firms):
        for t in range(days):
            complete[firm] &= usable[1, firm, t]
    for source in range(firms):
        for target in range(firms):
            if source == target or not wanted[source, target]:
                continue
            for lag in range(lags):
                picks[lag] = (lag + 1) * firms + target
                picks[lags + lag] = (lag + 1) * firms + source
            picks[size - 1] = target
            n, shared = days, complete[source] and complete[target]
            if not shared or bandwidth >= 0:
                n = _gather(lagged, picks, usable[0, source], usable[1, target], columns)
            for i in range(size):
                for j in range(i + 1):
                    if shared:
                        moments[i, j] = gram[picks[i], picks[j]]
                    else:
                        moments[i, j] = _dot(columns[i, :n], columns[j, :n])
            if n <= size or cholesky(moments, lower, size, COLLINEAR) < size:
                continue
            unexplained, explained = lower[size - 1, size - 1] ** 2, 0.0
            for lag in range(lags):
                explained += lower[size - 1, lags + lag] ** 2
            if bandwidth < 0:
                out[0, source, target] = explained / lags / (unexplained / (n - size))
            else:
                out[0, source, target] = _hac_wald(columns, n, lower, lags, bandwidth)
            out[1, source, target], out[2, source, target] = unexplained, n
    return out
