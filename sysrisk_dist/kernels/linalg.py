"""Linear algebra on matrices so small that a call to LAPACK would cost more than the work."""

import math

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel


@kernel
def eliminate(system: Array, size: int, width: int) -> bool:
    """Reduce `system[:size, :width]` = [A | B] to [I | inverse(A) B]. False if A is singular."""
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(system[row, column]) > abs(system[best, column]):
                best = row
        pivot = system[best, column]
        if not abs(pivot) > 0.0:
            return False
        for j in range(column, width):
            value = system[best, j]
            system[best, j] = system[column, j]
            system[column, j] = value / pivot
        for row in range(size):
            factor = system[row, column]
            if row != column and factor != 0.0:
                for j in range(column, width):
                    system[row, j] -= factor * system[column, j]
    return True


@kernel
def cholesky(matrix: Array, lower: Array, size: int, tolerance: float) -> int:
    """Factor the leading block, and return how many columns had a positive pivot.

    A pivot counts as positive if it keeps more than `tolerance` of its diagonal entry.
    """
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = value / lower[j, j]
            elif value > tolerance * abs(matrix[i, i]):
                lower[i, i] = math.sqrt(value)
            else:
                return i
    return size
