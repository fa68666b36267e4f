"""The exact Gaussian likelihood of a moving average, with its variance concentrated out.

The parameters are reflection coefficients: the average is invertible while each lies in (-1, 1).
`data` holds the demeaned observations and, in a second row, their positions, which may skip.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import inlined, kernel
from sysrisk_dist.kernels.newton import minimise

_STEP = 2e-5


@kernel
def ma_coefficients(point: Array, b: Array) -> None:
    """Fill `b` with (1, b_1, ..., b_k), by Levinson's recursion."""
    b[0] = 1.0
    for order in range(1, len(point) + 1):
        reflection = point[order - 1]
        for j in range(1, order // 2 + 1):
            near, far = b[j], b[order - j]
            b[j], b[order - j] = near + reflection * far, far + reflection * near
        b[order] = reflection


@inlined
def _value(point: Array, data: Array, work: Array) -> float:
    """T / 2 times the survey's A.99, by the innovations algorithm. Leaves S in work[-1, -1].

    Row t of `work` gets the prediction's relative variance, its weights, and its error.
    """
    k, n = len(point), data.shape[1]
    ma_coefficients(point, work[n])
    for lag in range(k + 1):
        total = 0.0
        for j in range(k + 1 - lag):
            total += work[n, j] * work[n, j + lag]
        work[n + 1, lag] = total
    squares, logs, product = 0.0, 0.0, 1.0
    for t in range(n):
        reach, variance, error = min(t, k), work[n + 1, 0], data[0, t]
        for j in range(reach, 0, -1):
            lag = int(data[1, t] - data[1, t - j])
            shared = work[n + 1, lag] if lag <= k else 0.0
            for m in range(j + 1, reach + 1):
                shared -= work[t, m] * work[t - j, m - j] * work[t - m, 0]
            weight = shared / work[t - j, 0]
            work[t, j] = weight
            variance -= weight * shared
            error -= weight * work[t - j, k + 1]
        if not variance > 0.0:  # Rounding, at a repeated unit root.
            return math.nan
        work[t, 0], work[t, k + 1] = variance, error
        squares += error * error / variance
        product *= variance
        if t & 15 == 15:  # One logarithm for sixteen variances.
            logs += math.log(product)
            product = 1.0
    work[n + 1, k + 1] = squares / n
    return 0.5 * (n * math.log(squares / n) + logs + math.log(product))


@kernel
def ma_objective(point: Array, data: Array, work: Array, gradient: Array, hessian: Array) -> float:
    """Central differences may step over the bounds, where the likelihood is just as smooth."""
    k, value = len(point), 0.0
    for i in range(k):
        for j in range(i + 1):
            first, second = point[i], point[j]
            hessian[i, j] = gradient[i] = 0.0
            # Up, down and, last of all, the point itself: one call compiles faster than three.
            for turn in range(3 if j == k - 1 else 2):
                sign = 0.0 if turn == 2 else 1.0 - 2.0 * turn
                point[i], point[j] = first + sign * _STEP, second + sign * _STEP
                value = _value(point, data, work)
                hessian[i, j] += abs(sign) * value
                gradient[i] += sign * value / (2.0 * _STEP)
            point[i], point[j] = first, second
    for i in range(k):
        hessian[i, i] = (hessian[i, i] - 2.0 * value) / _STEP**2
        for j in range(i):
            along_both = (hessian[i, j] - 2.0 * value) / _STEP**2
            hessian[i, j] = hessian[j, i] = 0.5 * (along_both - hessian[i, i] - hessian[j, j])
    return value


@kernel
def ma_fit(data: Array, starts: Array, rows: Array, bounds: Array) -> tuple[Array, float, bool]:
    """Maximise the likelihood subject to rows @ parameters >= bounds."""
    work = np.empty((data.shape[1] + 2, starts.shape[1] + 2))
    return minimise(ma_objective, data, work, starts, rows, bounds)
