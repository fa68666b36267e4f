"""The likelihood of Engle's DCC(1,1) for any number of series."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel
from sysrisk_dist.kernels.linalg import cholesky


@kernel
def joint_likelihood(shocks: Array, target: Array, a: float, b: float) -> tuple[float, Array]:
    """The gain in log-likelihood over independent series (days x series), and the next day's Q."""
    days, n = shocks.shape
    q, lower, solved, value = target.copy(), np.zeros((n, n)), np.zeros(n), 0.0
    for t in range(days):
        if cholesky(q, lower, n, 0.0) < n:
            return math.nan, q
        determinant = 1.0
        for i in range(n):
            rest = shocks[t, i] * math.sqrt(q[i, i])
            for j in range(i):
                rest -= lower[i, j] * solved[j]
            solved[i] = rest / lower[i, i]
            value += solved[i] ** 2 - shocks[t, i] ** 2
            determinant *= lower[i, i] ** 2 / q[i, i]
        value += math.log(determinant)
        for i in range(n):
            for j in range(n):
                news = shocks[t, i] * shocks[t, j]
                q[i, j] = (1.0 - a - b) * target[i, j] + a * news + b * q[i, j]
    return -0.5 * value, q
