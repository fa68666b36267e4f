"""Equity as a call on assets, from the generating function K of their discounted log growth.

Debt grows at the risk-free rate, so with k = log(assets / debt) the rate drops out:

    equity / debt = e^k - (1 / pi) x integral over u > 0 of Re e^(p k + K(p)) / (u^2 + 1/4),

where p = 1/2 + i u. The trapezoidal rule with the step 2 pi / L adds to this the prices at k + L,
k - L and so on. Once L spans both tails those are intrinsic values, whose sum has a closed form.

K = level + slope x h, and neither part depends on the day or on k: one grid serves a whole window.
`factor` is (omega, alpha, eta, gamma*) and `firm` is (delta, xi, lambda, a, b), all per day.
"""

import cmath
import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.elementary import cos_sin, exp
from sysrisk_dist.kernels.heston_nandi import recursion
from sysrisk_dist.kernels.jit import fused_kernel, kernel

_DEPTH = 30.0  # What is smaller than exp(-_DEPTH) is left out.
_PROBES = 22
_MOST_NODES = 8192


@kernel
def _cumulants(powers: Array, factor: Array, firm: Array, days: int) -> tuple[Array, Array, Array]:
    """K's level and slope, and how far below its envelope the jumps' oscillation puts the level.

    The first power must be one: it gives the drift that makes discounted assets a martingale.
    """
    delta, xi, intensity, a, b = firm[0], firm[1], firm[2], firm[3], firm[4]
    scaled, dips = np.empty(len(powers), np.complex128), np.zeros(len(powers))
    for j in range(len(powers)):
        scaled[j] = delta * powers[j]
    level, slope = recursion(scaled, factor, days)
    for j in range(len(powers)):
        p = powers[j]
        jump = cmath.exp(a * p + 0.5 * b * b * p * p)
        level[j] += days * (0.5 * xi * p * p + intensity * (jump - 1.0))
        dips[j] = days * intensity * (abs(jump) - jump.real)
    for j in range(len(powers) - 1, -1, -1):
        level[j] -= powers[j] * level[0]
        slope[j] -= powers[j] * slope[0]
    return level, slope, dips


@kernel
def grid(
    factor: Array, firm: Array, days: int, calmest: float, wildest: float
) -> tuple[Array, Array, float, float]:
    """The nodes for factor variances between two values: their log weights at h = 0 and slopes.

    Then the k below which equity is worthless, and above which debt is safe. No nodes: no price.
    """
    daily = firm[0] ** 2 * wildest + firm[1] + firm[2] * (firm[3] ** 2 + firm[4] ** 2)
    powers = np.empty(1 + 3 * _PROBES, np.complex128)
    powers[0] = 1.0
    for j in range(_PROBES):
        size = 2.0 ** (0.5 * j - 6.0) / math.sqrt(days * daily)
        powers[1 + 3 * j], powers[2 + 3 * j] = 1.0 + size, -size
        powers[3 + 3 * j] = complex(0.5, 256.0 * size)
    level, slope, dips = _cumulants(powers, factor, firm, days)
    up = down = reach = math.inf
    for j in range(1, len(powers)):
        height = _DEPTH + level[j].real + max(slope[j].real * calmest, slope[j].real * wildest)
        # Chernoff's bound on each tail. A moment that does not exist is NaN, and passes no test.
        if j % 3 == 1 and height / (powers[j].real - 0.5) < up:
            up = height / (powers[j].real - 0.5)
        elif j % 3 == 2 and -height / powers[j].real < down:
            down = -height / powers[j].real
        elif j % 3 == 0 and height + dips[j] < 0.0:
            reach = min(reach, powers[j].imag)
    step = 2.0 * math.pi / (up + down)
    if not 0.0 < reach / step < _MOST_NODES:
        return level[:0], slope[:0], math.nan, math.nan
    powers = np.empty(int(reach / step) + 2, np.complex128)
    for j in range(len(powers)):
        powers[j] = complex(0.5, (j - 1) * step) if j else 1.0
    level, slope, dips = _cumulants(powers, factor, firm, days)
    last = 1
    for j in range(1, len(powers)):
        if level[j].real + max(slope[j].real * calmest, slope[j].real * wildest) > -_DEPTH:
            last = j
        level[j] += math.log((0.5 if j == 1 else 1.0) * step / math.pi / abs(powers[j]) ** 2)
    return level[1 : last + 1], slope[1 : last + 1], -up, down


@kernel
def _spacing(period: float) -> tuple[float, float]:
    """The step between nodes, and the weight of the prices that the trapezoidal rule adds."""
    return 2.0 * math.pi / period, 1.0 / math.expm1(0.5 * period)


@fused_kernel
def _call(weights: Array, step: float, copies: float, k: float) -> tuple[float, float, float]:
    """Equity over debt and its two derivatives by k, by Horner's rule."""
    cos, sin = cos_sin(step * k)
    z = complex(cos, sin)
    s0 = s1 = s2 = 0.0j
    for j in range(len(weights) - 1, -1, -1):
        s0, s1, s2 = s0 * z + weights[j], s1 * z + s0, s2 * z + s1
    s1 *= z
    p0, p1, p2 = s0.real, -step * s1.imag, -step * step * (s1 + 2.0 * s2 * z * z).real
    root = math.exp(0.5 * k)
    assets = root * root * (1.0 + copies)
    return (
        assets + copies - root * p0,
        assets - root * (0.5 * p0 + p1),
        assets - root * (0.25 * p0 + p1 + p2),
    )


@kernel
def _weigh(level: Array, slope: Array, variance: float, weights: Array) -> None:
    for j in range(len(level)):
        size = exp(level[j].real + slope[j].real * variance)
        cos, sin = cos_sin(level[j].imag + slope[j].imag * variance)
        weights[j] = complex(size * cos, size * sin)


@kernel
def prices(
    ks: Array, variances: Array, level: Array, slope: Array, low: float, high: float
) -> tuple[Array, Array]:
    """Equity over debt, and the derivative of equity by assets, for each k and factor variance."""
    values, deltas = np.zeros(len(ks)), np.zeros(len(ks))
    weights = np.empty(len(level), np.complex128)
    step, copies = _spacing(high - low)
    for t in range(len(ks)):
        if ks[t] >= high:
            values[t], deltas[t] = math.expm1(ks[t]), 1.0
        elif not ks[t] <= low:
            _weigh(level, slope, variances[t], weights)
            value, first, _ = _call(weights, step, copies, ks[t])
            values[t], deltas[t] = value, first * math.exp(-ks[t])
    return values, deltas


@kernel
def invert(
    ratios: Array, variances: Array, level: Array, slope: Array, low: float, high: float
) -> tuple[Array, Array]:
    """The k and the delta at which equity over debt is `ratios`, which has a row per variance.

    Newton's method on the logarithm of the price, which stays nearly linear as equity vanishes;
    a step that leaves the bracket becomes a bisection.
    """
    ks, deltas = np.full(ratios.shape, np.nan), np.full(ratios.shape, np.nan)
    weights = np.empty(len(level), np.complex128)
    step, copies = _spacing(high - low)
    noise = 1e-14 * (1.0 + 1.0 / (high - low))
    k, before, response = math.inf, 1.0, 0.0
    for t in range(len(ratios)):
        weighed = False
        for column in range(ratios.shape[1]):
            target = ratios[t, column]
            below, above = low, math.log1p(target)
            if above >= high:
                ks[t, column], deltas[t, column] = above, 1.0
            if not below < above < high:
                continue
            if not weighed:
                _weigh(level, slope, variances[t], weights)
                weighed = True
            k += response * math.log(target / before)
            k = k if below < k < above else above
            for _ in range(100):
                value, first, second = _call(weights, step, copies, k)
                below, above = (below, k) if value > target else (k, above)
                move = math.log(target / value) * value / first if value > noise else math.nan
                if abs(value - target) < 1e-6 * target + noise and first > 0.0 and value > noise:
                    k, before, response = k + move, target, value / first
                    ks[t, column], deltas[t, column] = k, (first + second * move) * math.exp(-k)
                    break
                k = k + move if below < k + move < above else 0.5 * (below + above)
    return ks, deltas
