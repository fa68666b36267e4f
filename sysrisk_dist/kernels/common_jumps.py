"""Match the co-skewness and excess kurtosis of returns with jumps that all firms share.

The point is (log lambda, each firm's radius, each firm's angle). In units of the firm's standard
deviation, sqrt(lambda) x (a, b) = radius x (sin angle, cos angle). So the squared radius is the
share of the variance that jumps explain, and keeping it below one is a plain bound.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel
from sysrisk_dist.kernels.newton import minimise


@kernel
def misfit(point: Array, moments: Array, work: Array, gradient: Array) -> float:
    """The mean squared error of the co-skewness plus that of the kurtosis, with its gradient."""
    n = moments.shape[1]
    third, fourth = math.exp(-0.5 * point[0]), math.exp(-point[0])
    a, b, by_a, by_b = work[0], work[1], work[2], work[3]
    for i in range(n):
        a[i] = point[1 + i] * math.sin(point[1 + n + i])
        b[i] = point[1 + i] * math.cos(point[1 + n + i])
        by_a[i] = by_b[i] = 0.0
    value = gradient[0] = 0.0
    for j in range(n):
        aa, bb = a[j] * a[j], b[j] * b[j]
        for i in range(n):
            model = third * (a[i] * (aa + bb) + 2.0 * a[j] * b[i] * b[j])
            value += (model - moments[i, j]) ** 2 / n**2
            pull = 2.0 * (model - moments[i, j]) / n**2
            gradient[0] -= 0.5 * pull * model
            by_a[i] += pull * third * (aa + bb)
            by_b[i] += pull * third * 2.0 * a[j] * b[j]
            by_a[j] += pull * third * 2.0 * (a[i] * a[j] + b[i] * b[j])
            by_b[j] += pull * third * 2.0 * (a[i] * b[j] + a[j] * b[i])
        model = fourth * (aa * aa + 6.0 * aa * bb + 3.0 * bb * bb)
        value += (model - moments[n, j]) ** 2 / n
        pull = 2.0 * (model - moments[n, j]) / n
        gradient[0] -= pull * model
        by_a[j] += pull * fourth * a[j] * (4.0 * aa + 12.0 * bb)
        by_b[j] += pull * fourth * b[j] * 12.0 * (aa + bb)
    for i in range(n):
        gradient[1 + i] = (by_a[i] * a[i] + by_b[i] * b[i]) / point[1 + i]
        gradient[1 + n + i] = by_a[i] * b[i] - by_b[i] * a[i]
    return value


@kernel
def _objective(point: Array, moments: Array, work: Array, gradient: Array, hessian: Array) -> float:
    """The Hessian is the difference quotient of the exact gradient."""
    value = misfit(point, moments, work, gradient)
    moved, other = point.copy(), np.empty(len(point))
    for i in range(len(point)):
        moved[i] += 1e-7
        misfit(moved, moments, work, other)
        moved[i] = point[i]
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = (other[j] - gradient[j]) * 1e7
    return value


@kernel
def jump_fit(
    moments: Array, starts: Array, rows: Array, bounds: Array
) -> tuple[Array, float, bool]:
    """`moments` holds E[z_i z_j^2] in row i and column j, and the excess kurtosis in a last row."""
    return minimise(_objective, moments, np.empty((4, moments.shape[1])), starts, rows, bounds)
