"""Random draws addressed by a key and a position, made several at a time.

A generator cannot give each of 100,000 paths its own stream cheaply, and the C library's log and
exp take one number at a time. These are plain arithmetic, which compiles to SIMD instructions, and
are accurate to a few units in the last place.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel, vector_kernel

_ONE = 0x3FF0000000000000  # The bits of 1.0,
_ROOT_HALF = 0x3FE6A09E667F3BCD  # of the square root of 0.5,
_TWO_TO_52 = 0x4330000000000000  # and of the float whose last bit counts ones.
_LN2, _LN2_HIGH, _LN2_LOW = math.log(2.0), 0.6931471803691238, 1.9082149292705877e-10
_ATANH = tuple(2.0 / n for n in range(19, 0, -2))
_EXP = tuple(1.0 / math.factorial(n) for n in range(12, -1, -1))


@kernel
def uniform(key: np.uint64, position: int) -> float:
    """The draw at a position of a SplitMix64 stream, strictly between 0 and 1."""
    z = key + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = (z ^ (z >> np.uint64(31))) >> np.uint64(12) | np.uint64(_ONE)
    return np.uint64(bits).view(np.float64) - (1.0 - 2.0**-53)


@kernel
def fill_uniform(key: np.uint64, first: int, out: Array) -> None:
    for i in range(len(out)):
        out[i] = uniform(key, first + i)


@vector_kernel
def log_in_place(values: Array) -> None:
    """For positive, finite, normal floats: x = 2^e m, and log m = 2 atanh((m - 1) / (m + 1))."""
    for i in range(len(values)):
        bits = np.float64(values[i]).view(np.int64) + (_ONE - _ROOT_HALF)
        m = np.int64((bits & (2**52 - 1)) + _ROOT_HALF).view(np.float64)
        e = np.int32(bits >> 52) - np.int32(1023)
        s = (m - 1.0) / (m + 1.0)
        series = 0.0
        for n in range(len(_ATANH)):
            series = series * (s * s) + _ATANH[n]
        values[i] = np.int32(e) * _LN2 + s * series


@kernel
def exp_in_place(values: Array) -> None:
    """For values from 0 on, capped at 600: x = k log 2 + r, with a Taylor series in r."""
    for i in range(len(values)):
        x = min(values[i], 600.0)
        shifted = x * (1.0 / _LN2) + 2.0**52  # Rounds to an integer.
        k = shifted - 2.0**52
        r = (x - k * _LN2_HIGH) - k * _LN2_LOW
        series = 0.0
        for n in range(len(_EXP)):
            series = series * r + _EXP[n]
        power = np.float64(shifted).view(np.int64) - _TWO_TO_52 + 1023
        values[i] = series * np.int64(power << 52).view(np.float64)
