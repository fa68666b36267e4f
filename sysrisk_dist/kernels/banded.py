"""A banded Cholesky factor, its solves and its derivative, which LAPACK lacks.

`band[i, d]` holds the entry (i, i - d) of a lower triangle. Right-hand sides lie along the last
axis, so that the innermost loops run over them.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel, vector_kernel


@kernel
def factorise(band: Array) -> bool:
    """Overwrite a symmetric matrix with its factor L. False unless it is positive definite."""
    size, width = band.shape
    for i in range(size):
        first = max(i - width + 1, 0)
        for j in range(first, i + 1):
            value = band[i, i - j]
            for k in range(first, j):
                value -= band[i, i - k] * band[j, j - k]
            if j < i:
                band[i, i - j] = value / band[j, 0]
            elif 0.0 < value < math.inf:
                band[i, 0] = math.sqrt(value)
            else:
                return False
    return True


@kernel
def pull_back(lower: Array, slope: Array) -> None:
    """Turn a derivative by L into one by the lower triangle of L L': `factorise` in reverse."""
    size, width = lower.shape
    for i in range(size - 1, -1, -1):
        first = max(i - width + 1, 0)
        for j in range(i, first - 1, -1):
            value = slope[i, i - j] / lower[j, 0]
            if j < i:
                slope[j, 0] -= value * lower[i, i - j]
            else:
                value *= 0.5
            slope[i, i - j] = value
            for k in range(first, j):
                slope[i, i - k] -= value * lower[j, j - k]
                slope[j, j - k] -= value * lower[i, i - k]


@vector_kernel
def solve_lower(lower: Array, sides: Array) -> None:
    """Overwrite `sides` with inverse(L) sides."""
    size, width = lower.shape
    for i in range(size):
        row = sides[i]
        for d in range(1, min(width, i + 1)):
            entry, other = lower[i, d], sides[i - d]
            for s in range(len(row)):
                row[s] -= entry * other[s]
        for s in range(len(row)):
            row[s] /= lower[i, 0]


@vector_kernel
def solve_upper(lower: Array, sides: Array) -> None:
    """Overwrite `sides` with inverse(L') sides."""
    size, width = lower.shape
    for i in range(size - 1, -1, -1):
        row = sides[i]
        for d in range(1, min(width, size - i)):
            entry, other = lower[i + d, d], sides[i + d]
            for s in range(len(row)):
                row[s] -= entry * other[s]
        for s in range(len(row)):
            row[s] /= lower[i, 0]


@vector_kernel
def band_of_product(left: Array, right: Array, width: int) -> Array:
    """The band of left right'."""
    band = np.zeros((len(left), width))
    for i in range(len(left)):
        for d in range(min(width, i + 1)):
            total = 0.0
            for s in range(left.shape[1]):
                total += left[i, s] * right[i - d, s]
            band[i, d] = total
    return band
