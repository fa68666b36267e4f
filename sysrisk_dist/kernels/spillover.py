"""The two loops of a vector autoregression's variance decomposition, around LAPACK's solve."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import inlined, vector_kernel


@inlined
def _subtract(target: Array, weight: float, source: Array) -> None:
    for j in range(len(target)):
        target[j] -= weight * source[j]


@vector_kernel
def lagged_products(values: Array, series: Array, lags: int) -> tuple[Array, Array, int]:
    """Centred cross-products of [y[t-lags], ..., y[t]], over the days on which all of it exists.

    `values` is days x series. Returns the upper triangle, each column's series' sum of squares
    in the whole window, and the number of days used.
    """
    days, n = len(values), len(series)
    rows, width = days - lags, (lags + 1) * n
    flat, means, counts = np.empty(days * n), np.zeros(n), np.zeros(n)
    x, gaps = flat.reshape(days, n), np.zeros(days, np.int64)
    for day in range(days):
        for i in range(n):
            x[day, i] = values[day, series[i]]
        for i in range(n):
            seen = x[day, i] == x[day, i]
            means[i] += x[day, i] if seen else 0.0
            counts[i] += 1.0 if seen else 0.0
    for i in range(n):
        means[i] /= counts[i]
    sizes, sums = np.zeros(width), np.zeros(width)
    for day in range(days):
        missing, counted = 0, 1.0 if day < rows else 0.0
        for i in range(n):
            seen = x[day, i] == x[day, i]
            value = x[day, i] - means[i] if seen else 0.0
            missing += not seen
            x[day, i] = value
            sizes[i] += value * value
            sums[i] += counted * value
        gaps[day] = missing

    products = np.zeros((width, width))
    for lag in range(lags + 1):
        block = np.dot(x[:rows].T, x[lag : rows + lag])
        for i in range(n):
            for j in range(n):
                products[i, lag * n + j] = block[i, j]
    # One lag later, the same two series have lost their first day and gained one at the end.
    for i in range(width - n):
        sizes[i + n], sums[i + n] = sizes[i], sums[i] - flat[i] + flat[rows * n + i]
        earlier, later = products[i, i : width - n], products[i + n, i + n :]
        lost, gained = flat[i : width - n], flat[rows * n + i :]
        first, last = lost[0], gained[0]
        for j in range(len(later)):
            later[j] = earlier[j] - first * lost[j] + last * gained[j]

    used = rows
    for row in range(rows):
        missing = 0
        for lag in range(lags + 1):
            missing += gaps[row + lag]
        if missing:
            used -= 1
            stacked = flat[row * n : row * n + width]
            for i in range(width):
                sums[i] -= stacked[i]
                _subtract(products[i, i:], stacked[i], stacked[i:])
    for i in range(width):
        _subtract(products[i, i:], sums[i] / max(used, 1), sums[i:])
    return products, sizes, used


@vector_kernel
def variance_shares(slopes: Array, upper: Array, horizon: int, generalized: bool) -> Array:
    """Source x target, in percent of the target's forecast error variance.

    `slopes` is stacked lags (oldest first) x equations. The last block of the triangle `upper` is
    the Cholesky factor of the errors' covariance, up to a scale.
    """
    past, n = slopes.shape
    # Responses of each target (rows) to each shock (columns), step under step, after zeros.
    responses = np.zeros((past + (horizon - 1) * n, n))
    impact = responses[past - n : past]
    for i in range(n):
        for j in range(i + 1):
            impact[i, j] = upper[past + j, past + i]
    if generalized:
        covariance = np.dot(impact, impact.T)
        for j in range(n):
            scale = 1.0 / math.sqrt(covariance[j, j])
            for i in range(n):
                impact[i, j] = covariance[i, j] * scale
    for step in range(horizon - 1):
        lo = step * n
        np.dot(slopes.T, responses[lo : lo + past], responses[lo + past : lo + past + n])
    squares = np.zeros((n, n))
    for step in range(horizon):
        response = responses[past + (step - 1) * n : past + step * n]
        for i in range(n):
            for j in range(n):
                squares[i, j] += response[i, j] * response[i, j]
    shares = np.empty((n, n))
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += squares[i, j]
        for j in range(n):
            shares[j, i] = squares[i, j] * (100.0 / total)
    return shares
