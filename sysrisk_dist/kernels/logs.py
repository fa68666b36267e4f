"""The logarithms in a likelihood, which cost more than all its other arithmetic."""

import math

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel

_FACTORS = 32  # So many numbers between 1e-9 and 1e9 have a product that a double can hold.


@kernel
def sum_of_logs(values: Array, scratch: Array) -> float:
    """Sum the logarithms of numbers of order one, taking one for each product of many."""
    width = len(values) // _FACTORS
    for j in range(width):
        scratch[j] = 1.0
    for k in range(_FACTORS):
        row = values[k * width : (k + 1) * width]
        for j in range(width):
            scratch[j] *= row[j]
    rest = 1.0
    for t in range(_FACTORS * width, len(values)):
        rest *= values[t]
    total = math.log(rest)
    for j in range(width):
        total += math.log(scratch[j])
    return total
