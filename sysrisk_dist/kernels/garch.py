"""GJR-GARCH(1,1) by Gaussian quasi-likelihood, with the exact gradient and Hessian.

The returns have a mean square of one, which also starts the recursion. The parameters are
(omega, up, down, beta), where up = alpha weighs squared gains and down = alpha + gamma squared
losses, so that positivity is a bound on each.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel, vector_kernel
from sysrisk_dist.kernels.newton import minimise


@vector_kernel
def _objective(point: Array, data: Array, work: Array, gradient: Array, hessian: Array) -> float:
    """Minus the log-likelihood without its constant. `data` is as `gjr_fit` describes."""
    omega, up, down, beta = point[0], point[1], point[2], point[3]
    n = data.shape[1] - 1
    h, logs, product = 1.0, 0.0, 1.0
    d0 = d1 = d2 = d3 = 0.0  # Derivatives of h.
    e0 = e1 = e2 = e3 = 0.0  # Their derivatives by beta; all other second derivatives vanish.
    for t in range(n):
        gain, loss = data[0, t], data[1, t]
        e0, e1, e2, e3 = d0 + beta * e0, d1 + beta * e1, d2 + beta * e2, 2.0 * d3 + beta * e3
        d0, d1, d2, d3 = 1.0 + beta * d0, gain + beta * d1, loss + beta * d2, h + beta * d3
        h = (omega + up * gain + down * loss) + beta * h
        work[0, t], work[1, t], work[2, t], work[3, t], work[4, t] = h, d0, d1, d2, d3
        work[5, t], work[6, t], work[7, t], work[8, t] = e0, e1, e2, e3
        product *= h
        if t & 15 == 15:  # One logarithm for sixteen variances.
            logs += math.log(product)
            product = 1.0
    value = logs + math.log(product)

    g0 = g1 = g2 = g3 = h00 = h01 = h02 = h03 = h11 = h12 = h13 = h22 = h23 = h33 = 0.0
    for t in range(n):
        inverse = 1.0 / work[0, t]
        ratio = (data[0, t + 1] + data[1, t + 1]) * inverse
        first = (1.0 - ratio) * inverse
        second = (2.0 * ratio - 1.0) * inverse * inverse
        d0, d1, d2, d3 = work[1, t], work[2, t], work[3, t], work[4, t]
        value += ratio
        g0, g1, g2, g3 = g0 + first * d0, g1 + first * d1, g2 + first * d2, g3 + first * d3
        s0, s1, s2 = second * d0, second * d1, second * d2
        h00, h01, h02 = h00 + s0 * d0, h01 + s0 * d1, h02 + s0 * d2
        h11, h12, h22 = h11 + s1 * d1, h12 + s1 * d2, h22 + s2 * d2
        h03 += s0 * d3 + first * work[5, t]
        h13 += s1 * d3 + first * work[6, t]
        h23 += s2 * d3 + first * work[7, t]
        h33 += second * d3 * d3 + first * work[8, t]
    if data[1, 0] == 0.0:  # Plain GARCH: `down` is idle and must not make the Hessian singular.
        h22 = 1.0
    score = (g0, g1, g2, g3)
    curvature = (h00, h01, h02, h03, h01, h11, h12, h13, h02, h12, h22, h23, h03, h13, h23, h33)
    for i in range(4):
        gradient[i] = 0.5 * score[i]
        for j in range(4):
            hessian[i, j] = 0.5 * curvature[4 * i + j]
    return 0.5 * value


@kernel
def gjr_fit(data: Array, starts: Array, rows: Array, bounds: Array) -> tuple[Array, float, bool]:
    """Maximise the likelihood subject to rows @ parameters >= bounds.

    `data` holds squared gains and squared losses in two rows, after a column for the day before
    the sample.
    """
    return minimise(_objective, data, np.empty((9, data.shape[1])), starts, rows, bounds)


@kernel
def gjr_variances(
    returns: Array, omega: float, alpha: float, gamma: float, beta: float, first: float
) -> Array:
    """Return each day's conditional variance, from `first` on, and last the next day's."""
    variances = np.empty(len(returns) + 1)
    variances[0] = h = first
    for t in range(len(returns)):
        h = omega + (alpha + gamma * (returns[t] < 0.0)) * returns[t] ** 2 + beta * h
        variances[t + 1] = h
    return variances
