"""GJR-GARCH(1,1) by Gaussian quasi-likelihood, with the exact gradient and Hessian.

The returns have a mean square of one, which also starts the recursion. The parameters are
(omega, up, down, beta), where up = alpha weighs squared gains and down = alpha + gamma squared
losses, so that positivity is a bound on each.
"""

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.folded import FACTORS, LANES, fold, join, powers, take_logs, total
from sysrisk_dist.kernels.jit import fused_kernel, inlined, kernel
from sysrisk_dist.kernels.newton import minimise

_OMEGA_KEPT = 0.15  # A full Newton step often sends omega to zero, and is then wasted.
# Rows of the state. Those of h's derivatives by omega, up and down are 0, 3 and 6. Each is followed
# by its derivative by beta, and h by two. Then come sums over the days. As plain integers, each
# would have its callees compiled again.
_H, _VALUE, _SCORE, _CURVATURE, _PRODUCT = np.array([9, 12, 13, 17, 27])
_SLOPES = (0, 3, 6, 10)  # By the four parameters.


@inlined
def _advance(state: Array, lane: int, point: tuple[float, ...], gain: float, loss: float) -> None:
    omega, up, down, beta = point
    h, by_beta = state[_H, lane], state[_H + 1, lane]
    state[_H, lane] = (omega + up * gain + down * loss) + beta * h
    state[_H + 1, lane] = h + beta * by_beta
    state[_H + 2, lane] = 2.0 * by_beta + beta * state[_H + 2, lane]
    for k in range(3):
        slope = state[3 * k, lane]
        state[3 * k, lane] = (1.0, gain, loss)[k] + beta * slope
        state[3 * k + 1, lane] = slope + beta * state[3 * k + 1, lane]


@fused_kernel
def _objective(point: Array, data: Array, before: Array, gradient: Array, hessian: Array) -> float:
    """Minus the log-likelihood without its constant.

    `data` is the fold of squared gains and squared losses. `before` has those of the day before.
    """
    omega, up, down, beta = theta = point[0], point[1], point[2], point[3]
    steps, state = data.shape[1] // LANES, np.zeros((_PRODUCT + 1, LANES))
    for step in range(steps):
        for lane in range(LANES):
            day = step * LANES + lane
            _advance(state, lane, theta, data[0, day], data[1, day])
    kept = powers(beta, steps)
    join(state, _H, kept, omega + up * before[0] + down * before[1] + beta, 1.0)
    for k in range(3):
        join(state, 3 * k, kept, before[k - 1] if k else 1.0, 0.0)
    for lane in range(LANES):
        state[_PRODUCT, lane] = 1.0

    value = 0.0
    for step in range(steps):
        for lane in range(LANES):
            day = step * LANES + lane
            gain, loss, counts, h = data[0, day], data[1, day], data[2, day], state[_H, lane]
            inverse = counts / h
            ratio = (gain + loss) * inverse
            first, second = (1.0 - ratio) * inverse, (2.0 * ratio - 1.0) * inverse * inverse
            state[_VALUE, lane] += ratio
            state[_PRODUCT, lane] *= h * counts + (1.0 - counts)
            for i in range(4):
                slope = state[_SLOPES[i], lane]
                state[_SCORE + i, lane] += first * slope
                for j in range(i + 1):
                    term = second * slope * state[_SLOPES[j], lane]
                    if i == 3:  # But for beta, h is linear in the parameters.
                        term += first * state[_SLOPES[j] + 1, lane]
                    state[_CURVATURE + i * (i + 1) // 2 + j, lane] += term
            _advance(state, lane, theta, gain, loss)
        if (step + 1) % FACTORS == 0 or step + 1 == steps:
            value += take_logs(state, _PRODUCT)

    for i in range(4):
        gradient[i] = 0.5 * total(state, _SCORE + i)
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = 0.5 * total(state, _CURVATURE + i * (i + 1) // 2 + j)
    if before[1] == 0.0:  # Plain GARCH: `down` is idle and must not make the Hessian singular.
        hessian[2, 2] = 0.5
    return 0.5 * (value + total(state, _VALUE))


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
    squares = np.empty((2, n + 1))
    squares[0, 0], squares[1, 0] = 1.0 - 0.5 * asymmetric, 0.5 * asymmetric
    for t in range(n):
        square = errors[t] * errors[t] / scale
        squares[1, t + 1] = square * (asymmetric & (errors[t] < 0.0))
        squares[0, t + 1] = square - squares[1, t + 1]
    data, before = fold(squares, 1), squares[:, 0]
    point, value, converged = minimise(_objective, data, before, starts, rows, bounds, _OMEGA_KEPT)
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
