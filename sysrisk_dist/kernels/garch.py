"""GJR-GARCH(1,1) by Gaussian quasi-likelihood, with the exact gradient and Hessian.

The returns have a mean square of one, which also starts the recursion. The parameters are
(omega, up, down, beta), where up = alpha weighs squared gains and down = alpha + gamma squared
losses, so that positivity is a bound on each.
"""

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel, vector_kernel
from sysrisk_dist.kernels.logs import sum_of_logs
from sysrisk_dist.kernels.newton import minimise

_OMEGA_KEPT = 0.15  # A full Newton step often sends omega to zero, and is then wasted.


@vector_kernel
def _objective(point: Array, data: Array, work: Array, gradient: Array, hessian: Array) -> float:
    """Minus the log-likelihood without its constant.

    `data` holds squared gains and squared losses in two rows, after a column for the day before
    the sample. Each recursion has a loop of its own, so that the other loops run in SIMD lanes.
    """
    omega, up, down, beta = point[0], point[1], point[2], point[3]
    n = data.shape[1] - 1
    h = 1.0
    d0 = d1 = d2 = d3 = 0.0  # Derivatives of h.
    for t in range(n):
        gain, loss = data[0, t], data[1, t]
        d0, d1, d2, d3 = 1.0 + beta * d0, gain + beta * d1, loss + beta * d2, h + beta * d3
        h = (omega + up * gain + down * loss) + beta * h
        work[0, t], work[1, t], work[2, t], work[3, t], work[4, t] = h, d0, d1, d2, d3

    value = 0.0
    variances, first, second, later = work[0], work[5], work[6], work[7]
    for t in range(n):
        inverse = 1.0 / variances[t]
        ratio = (data[0, t + 1] + data[1, t + 1]) * inverse
        first[t], second[t] = (1.0 - ratio) * inverse, (2.0 * ratio - 1.0) * inverse * inverse
        value += ratio
    value += sum_of_logs(variances[:n], later)

    # The second derivatives of h all follow from its first ones by beta's own recursion. Summing
    # `first` backwards through that recursion once replaces running it for each of them.
    total = 0.0
    for t in range(n):
        day = np.uint64(n - 1 - t)
        later[day] = total
        total = first[day] + beta * total

    g0 = g1 = g2 = g3 = h00 = h01 = h02 = h03 = h11 = h12 = h13 = h22 = h23 = h33 = 0.0
    for t in range(n):
        d0, d1, d2, d3, slope = work[1, t], work[2, t], work[3, t], work[4, t], first[t]
        g0, g1, g2, g3 = g0 + slope * d0, g1 + slope * d1, g2 + slope * d2, g3 + slope * d3
        s3 = second[t] * d3 + later[t]
        h03, h13, h23, h33 = h03 + s3 * d0, h13 + s3 * d1, h23 + s3 * d2, h33 + (s3 + later[t]) * d3
    for t in range(n):
        d0, d1, d2 = work[1, t], work[2, t], work[3, t]
        s0, s1, s2 = second[t] * d0, second[t] * d1, second[t] * d2
        h00, h01, h02 = h00 + s0 * d0, h01 + s0 * d1, h02 + s0 * d2
        h11, h12, h22 = h11 + s1 * d1, h12 + s1 * d2, h22 + s2 * d2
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
def gjr_fit(
    errors: Array, asymmetric: bool, starts: Array, rows: Array, bounds: Array
) -> tuple[Array, float, bool, float]:
    """Maximise the likelihood subject to rows @ parameters >= bounds.

    Returns the parameters and the objective for errors scaled to a mean square of one, whether
    the search converged, and that mean square.
    """
    n, scale = len(errors), 0.0
    for t in range(n):
        scale += errors[t] * errors[t] / n
    data = np.empty((2, n + 1))
    data[1, 0] = 0.5 * asymmetric
    data[0, 0] = 1.0 - data[1, 0]
    for t in range(n):
        square = errors[t] * errors[t] / scale
        data[1, t + 1] = square * (asymmetric & (errors[t] < 0.0))
        data[0, t + 1] = square - data[1, t + 1]
    work = np.empty((8, n))
    point, value, converged = minimise(_objective, data, work, starts, rows, bounds, _OMEGA_KEPT)
    return point, value, converged, scale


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


@kernel
def is_stale(returns: Array) -> bool:
    """Whether most returns are zero, or all are the same."""
    moves, varied = 0, False
    for t in range(len(returns)):
        moves += returns[t] != 0.0
        varied |= abs(returns[t] - returns[0]) >= 1e-12
    return 2 * moves < len(returns) or not varied
