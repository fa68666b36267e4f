"""Newton's method under linear inequalities, for likelihoods with a handful of parameters."""

from collections.abc import Callable

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import inlined, kernel
from sysrisk_dist.kernels.linalg import cholesky, eliminate

ON_BOUND = 1e-12


@kernel
def _convexify(hessian: Array, rows: Array, slack: Array, scratch: Array) -> None:
    """Make the Hessian positive definite, changing it as little as possible along the bounds."""
    n = len(hessian)
    if cholesky(hessian, scratch, n, 1e-12) == n:
        return
    trace = 1e-8
    for i in range(n):
        trace += abs(hessian[i, i])
    for c in range(len(rows)):
        if slack[c] <= ON_BOUND:
            for i in range(n):
                for j in range(n):
                    hessian[i, j] += trace * rows[c, i] * rows[c, j]
    ridge = 1e-5
    while cholesky(hessian, scratch, n, 1e-12) < n and ridge < 1e12:
        for i in range(n):
            hessian[i, i] += ridge * (abs(hessian[i, i]) + 1e-6 * trace)
        ridge *= 4.0


@kernel
def constrained_step(
    point: Array, gradient: Array, hessian: Array, rows: Array, bounds: Array, step: Array
) -> float:
    """Minimise the quadratic model subject to rows @ (point + step) >= bounds, by active sets.

    Returns the slope of the objective along the step.
    """
    m, n = rows.shape
    system, slack, active = np.zeros((n + m, n + m + 1)), np.zeros(m), np.empty(m, np.bool_)
    for c in range(m):
        slack[c] = -bounds[c]
        for j in range(n):
            slack[c] += rows[c, j] * point[j]
        active[c] = slack[c] <= ON_BOUND
    _convexify(hessian, rows, slack, system)
    for j in range(n):
        step[j] = 0.0
    place = np.empty(m, np.int64)  # Of an active bound's multiplier in the system.
    for _ in range(4 * m):
        size = n
        for c in range(m):
            place[c] = size
            size += active[c]
        for i in range(size):
            for j in range(size + 1):
                system[i, j] = 0.0
        for i in range(n):
            system[i, size] = -gradient[i]
            for j in range(n):
                system[i, j] = hessian[i, j]
                system[i, size] -= hessian[i, j] * step[j]
        for c in range(m):
            if active[c]:
                for j in range(n):
                    system[place[c], j], system[j, place[c]] = rows[c, j], -rows[c, j]
        if not eliminate(system, size, size + 1):
            break
        reach, blocking, released, lowest = 1.0, -1, -1, 0.0
        for c in range(m):
            rate = 0.0
            for j in range(n):
                rate += rows[c, j] * system[j, size]
            system[c, 0] = rate
            if active[c]:
                if system[place[c], size] < lowest:
                    released, lowest = c, system[place[c], size]
            elif rate < 0.0 and max(slack[c], 0.0) < -rate * reach:
                reach, blocking = max(slack[c], 0.0) / -rate, c
        for j in range(n):
            step[j] += reach * system[j, size]
        for c in range(m):
            slack[c] += reach * system[c, 0]
        if blocking >= 0:
            active[blocking] = True
        elif released >= 0:
            active[released] = False
        else:
            break
    slope = 0.0
    for j in range(n):
        slope += gradient[j] * step[j]
    return slope


@inlined
def minimise(
    objective: Callable[[Array, Array, Array, Array, Array], float],
    data: Array,
    work: Array,
    starts: Array,
    rows: Array,
    bounds: Array,
    kept: float = 0.0,
) -> tuple[Array, float, bool]:
    """Descend from each row of `starts`; return the best point, its value and its convergence.

    `objective(point, data, work, gradient, hessian)` fills the last two and returns the value.
    `work` is its own, for scratch space or constants.
    If `kept` is positive, the first row bounds the first parameter, of which a step keeps at least
    that share until it is small.
    """
    n = starts.shape[1]
    best, point, trial, step = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    gradient, hessian = np.zeros(n), np.zeros((n, n))
    limits = np.zeros(len(bounds))
    for c in range(len(bounds)):
        limits[c] = bounds[c]
    lowest, success = np.inf, False
    for start in range(len(starts)):
        for j in range(n):
            point[j], step[j] = starts[start, j], 0.0
        value, slope, reach, converged = np.inf, 0.0, 1.0, False
        for _ in range(300):
            for j in range(n):
                trial[j] = point[j] + reach * step[j]
            proposed = objective(trial, data, work, gradient, hessian)
            if -np.inf < proposed <= value + 1e-4 * reach * slope:
                value, reach = proposed, 1.0
                for j in range(n):
                    point[j] = trial[j]
                limits[0] = kept * point[0] if kept * point[0] > 3e-4 else bounds[0]
                slope = constrained_step(point, gradient, hessian, rows, limits, step)
                apart = 0.0
                for j in range(n):
                    apart = max(apart, abs(point[j] + step[j] - best[j]))
                if success and apart < 5e-3 and value > lowest:
                    break  # This start is heading for the optimum that is already known.
                if slope > -1e-9:
                    converged = True
                    break
            else:
                reach *= 0.3
                if reach * slope > -1e-11:  # No further gain can be told from rounding.
                    converged = slope > -1e-5
                    break
        if value < lowest - 1e-8 or (converged and not success and value < lowest + 1e-6):
            lowest, success = value, converged
            for j in range(n):
                best[j] = point[j]
    return best, lowest, success
