"""Random draws addressed by a key and a position, made several at a time in SIMD lanes.

A generator cannot give each of 100,000 paths its own stream cheaply.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.elementary import ONE_BITS, cos_sin, exp, log
from sysrisk_dist.kernels.jit import kernel


@kernel
def uniform(key: np.uint64, position: int) -> float:
    """The draw at a position of a SplitMix64 stream, strictly between 0 and 1."""
    z = key + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = (z ^ (z >> np.uint64(31))) >> np.uint64(12) | np.uint64(ONE_BITS)
    return np.uint64(bits).view(np.float64) - (1.0 - 2.0**-53)


@kernel
def fill_uniform(key: np.uint64, first: int, out: Array) -> None:
    for i in range(len(out)):
        out[i] = uniform(key, first + i)


@kernel
def fill_normal(key: np.uint64, first: int, out: Array) -> None:
    """Box and Muller's method, on the stream's positions `first` to `first + len(out)`."""
    pairs = len(out) // 2
    fill_uniform(key, first, out)
    radii, angles = out[:pairs], out[pairs:]
    for i in range(pairs):
        radii[i] = math.sqrt(-2.0 * log(radii[i]))
    for i in range(pairs):
        cos, sin = cos_sin(2.0 * math.pi * angles[i])
        radii[i], angles[i] = radii[i] * cos, radii[i] * sin
    if len(out) % 2:
        angle = 2.0 * math.pi * uniform(key, first + len(out))
        out[-1] = math.sqrt(-2.0 * math.log(out[-1])) * math.cos(angle)


@kernel
def log_in_place(values: Array) -> None:
    for i in range(len(values)):
        values[i] = log(values[i])


@kernel
def exp_in_place(values: Array) -> None:
    for i in range(len(values)):
        values[i] = exp(values[i])
