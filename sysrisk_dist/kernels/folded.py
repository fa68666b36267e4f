"""Linear recursions over days, in SIMD lanes.

Each day of s[t + 1] = source[t] + rate s[t] waits for the one before. So a series is folded: cut
into LANES stretches that lie side by side, and advance together. A first pass starts each of them
at zero. `join` turns where they end into their true starts, from which a second pass has the true
values. Sums over days do not mind their order.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel

LANES = 16
FACTORS = 32  # So many numbers between 1e-9 and 1e9 have a product that a double can hold.


@kernel
def fold(series: Array, first: int) -> Array:
    """Series x days, from the day `first`, become series x (steps x LANES), padded with zeros.

    One more series is added, which is one on the true days.
    """
    count, days = len(series), series.shape[1] - first
    steps = (days + LANES - 1) // LANES
    folded = np.zeros((count + 1, steps * LANES))
    for lane in range(LANES):
        for step in range(min(steps, days - lane * steps)):
            folded[count, step * LANES + lane] = 1.0
            for row in range(count):
                folded[row, step * LANES + lane] = series[row, first + lane * steps + step]
    return folded


@kernel
def powers(rate: float, steps: int) -> tuple[float, float, float]:
    """What is left of a stretch's start at its end, and two derivatives of that by the rate."""
    left, slope, curve = 1.0, 0.0, 0.0
    for _ in range(steps):
        left, slope, curve = rate * left, left + rate * slope, 2.0 * slope + rate * curve
    return left, slope, curve


@kernel
def join(state: Array, row: int, kept: tuple[float, float, float], s: float, u: float) -> None:
    """Three rows of `state` hold s and its derivatives by the rate. They begin at (s, u, 0)."""
    (left, slope, curve), v = kept, 0.0
    for lane in range(LANES):
        ends = state[row, lane], state[row + 1, lane], state[row + 2, lane]
        state[row, lane], state[row + 1, lane], state[row + 2, lane] = s, u, v
        v = (ends[2] + curve * s + 2.0 * slope * u) + left * v
        u = (ends[1] + slope * s) + left * u
        s = ends[0] + left * s


@kernel
def take_logs(state: Array, row: int) -> float:
    """Sum the logarithms of a row of products, which then start again at one."""
    total = 0.0
    for lane in range(LANES):
        total += math.log(state[row, lane])
        state[row, lane] = 1.0
    return total


@kernel
def total(state: Array, row: int) -> float:
    found = 0.0
    for lane in range(LANES):
        found += state[row, lane]
    return found
