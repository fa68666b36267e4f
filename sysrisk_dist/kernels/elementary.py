"""Logarithm, exponential, sine and cosine that run in SIMD lanes.

The C library's take one number at a time. These are plain arithmetic, so a loop that calls them
is vectorised. They are accurate to a few units in the last place.
"""

import math

import numpy as np

from sysrisk_dist.kernels.jit import fused_kernel

ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to an integer, which is then the float's last bits.
_LN2, _LN2_HIGH, _LN2_LOW = math.log(2.0), 0.6931471803691238, 1.9082149292705877e-10
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012385e-10
_ATANH = tuple(2.0 / n for n in range(19, 0, -2))
_EXP = tuple(1.0 / math.factorial(n) for n in range(12, -1, -1))
_COS = tuple((-1.0) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_SIN = tuple((-1.0) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


@fused_kernel
def log(x: float) -> float:
    """For positive, finite, normal floats: x = 2^e m, and log m = 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64) + (ONE_BITS - _ROOT_HALF_BITS)
    m = np.int64((bits & (2**52 - 1)) + _ROOT_HALF_BITS).view(np.float64)
    e = np.int32(bits >> 52) - np.int32(1023)
    s = (m - 1.0) / (m + 1.0)
    series = 0.0
    for n in range(len(_ATANH)):
        series = series * (s * s) + _ATANH[n]
    return np.int32(e) * _LN2 + s * series


@fused_kernel
def exp(x: float) -> float:
    """With x held between -600 and 600: x = k log 2 + r, and a Taylor series in r."""
    x = -600.0 if x < -600.0 else 600.0 if x > 600.0 else x
    shifted = x * (1.0 / _LN2) + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    series = 0.0
    for n in range(len(_EXP)):
        series = series * r + _EXP[n]
    return series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@fused_kernel
def cos_sin(x: float) -> tuple[float, float]:
    """For angles up to a million: Taylor series of half the angle, less its whole turns."""
    turns = (x * (0.5 / math.pi) + _ROUNDER) - _ROUNDER
    half = (0.5 * x - turns * _PI_HIGH) - turns * _PI_LOW
    cos = sin = 0.0
    for n in range(len(_COS)):
        cos, sin = cos * (half * half) + _COS[n], sin * (half * half) + _SIN[n]
    sin *= half
    return (cos - sin) * (cos + sin), 2.0 * sin * cos
