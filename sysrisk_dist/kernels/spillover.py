"""The loops of a vector autoregression's variance decomposition, around LAPACK's solve."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import inlined, vector_kernel


@inlined
def _stack(x: Array, n: int, row: int, out: Array) -> None:
    for lag in range(len(out) // n):
        for i in range(n):
            out[lag * n + i] = x[i, row + lag]


@vector_kernel
def _first_rows(x: Array, n: int, lags: int, products: Array) -> None:
    """The oldest lag's products with every lag, two series by four at a time.

    BLAS spends most of its time on copying matrices as thin as these.
    """
    rows, block = x.shape[1] - lags, np.empty((len(x), len(x)))
    for lag in range(lags + 1):
        for i in range(0, n, 2):
            a, b = x[i, :rows], x[i + 1, :rows]
            for j in range(0 if lag else i - i % 4, n, 4):
                p, q, r, s = x[j, lag:], x[j + 1, lag:], x[j + 2, lag:], x[j + 3, lag:]
                ap = aq = ar = at = bp = bq = br = bt = 0.0
                for day in range(rows):
                    ap, aq = ap + a[day] * p[day], aq + a[day] * q[day]
                    ar, at = ar + a[day] * r[day], at + a[day] * s[day]
                    bp, bq = bp + b[day] * p[day], bq + b[day] * q[day]
                    br, bt = br + b[day] * r[day], bt + b[day] * s[day]
                block[i, j], block[i, j + 1], block[i, j + 2], block[i, j + 3] = ap, aq, ar, at
                k = i + 1
                block[k, j], block[k, j + 1], block[k, j + 2], block[k, j + 3] = bp, bq, br, bt
        for i in range(n):
            for j in range(0 if lag else i, n):
                products[i, lag * n + j] = block[i, j]


@vector_kernel
def lagged_products(
    values: Array, lo: int, hi: int, series: Array, lags: int
) -> tuple[Array, Array, int]:
    """Centred cross-products of [y[t-lags], ..., y[t]], over the days on which all of it exists.

    The sample is `values[series, lo:hi]`. Returns the upper triangle, each column's series' sum
    of squares in the whole sample, and the number of days used.
    """
    days, n = hi - lo, len(series)
    rows, width = days - lags, (lags + 1) * n
    x, gaps = np.zeros((n + 3, days)), np.zeros(days)  # Spare rows fill the last block of four.
    sizes, sums = np.zeros(width), np.zeros(width)
    for i in range(n):
        given, own = values[series[i], lo:hi], x[i]
        total = count = squares = 0.0
        for day in range(days):
            total += given[day] if given[day] == given[day] else 0.0
            count += 1.0 if given[day] == given[day] else 0.0
        mean, total = total / count, 0.0
        for day in range(days):
            own[day] = given[day] - mean if given[day] == given[day] else 0.0
            gaps[day] += 0.0 if given[day] == given[day] else 1.0
            squares += own[day] * own[day]
        for day in range(rows):
            total += own[day]
        sizes[i], sums[i] = squares, total

    products, first, last = np.zeros((width, width)), np.empty(width), np.empty(width)
    _first_rows(x, n, lags, products)
    _stack(x, n, 0, first)
    _stack(x, n, rows - 1, last)
    # One lag later, the same two series have lost their first day and gained one at the end.
    for i in range(n, width):
        lost, gained = first[i - n], last[i]
        sizes[i], sums[i] = sizes[i - n], sums[i - n] - lost + gained
        earlier, later, old, new = (
            products[i - n, i - n :],
            products[i, i:],
            first[i - n :],
            last[i:],
        )
        for j in range(len(later)):
            later[j] = earlier[j] - lost * old[j] + gained * new[j]

    used = rows
    for row in range(rows):
        missing = 0.0
        for lag in range(lags + 1):
            missing += gaps[row + lag]
        if missing:
            used -= 1
            _stack(x, n, row, last)
            for i in range(width):
                sums[i] -= last[i]
                for j in range(width):
                    products[i, j] -= last[i] * last[j]
    for i in range(width):
        mean = sums[i] / max(used, 1)
        for j in range(width):
            products[i, j] -= mean * sums[j]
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
