"""Tail losses of a one-factor Gaussian credit portfolio, in the Fourier domain.

Given the factor, defaults are independent, so the transform of the loss is a product over banks.
Complex numbers are kept as separate rows of real and imaginary parts, which lets loops vectorise.
"""

import cmath
import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel, vector_kernel

NEGLIGIBLE = 1e-7  # The part of the premium that the quadrature may leave in the factor's tails.


@kernel
def triangular_transforms(
    centres: Array, half_widths: Array, damping: float, spacing: float, count: int
) -> Array:
    """Return E[exp(sX)] and E[X exp(sX)] at s = damping + i k spacing, for triangular losses X.

    The result is banks x (real, imaginary, real, imaginary) x frequencies.
    """
    out = np.empty((len(centres), 4, count))
    for bank in range(len(centres)):
        centre, half = centres[bank], 0.5 * half_widths[bank]
        shift, turn_shift = cmath.exp(damping * centre + 0j), cmath.exp(1j * spacing * centre)
        phase, turn = 1.0 + 0j, cmath.exp(1j * spacing * half)
        grow = math.exp(damping * half)
        for k in range(count):
            # A symmetric triangle is the sum of two uniforms, each with transform sinh(u) / u.
            u = complex(damping * half, k * spacing * half)
            norm = u.real**2 + u.imag**2
            if norm < 1e-3:
                square = u * u
                box = 1.0 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040)))
                box_slope = u * (1 / 3 + square * (1 / 30 + square * (1 / 840)))
            else:
                rising, falling = phase * (0.5 * grow), phase.conjugate() * (0.5 / grow)
                inverse = u.conjugate() * (1.0 / norm)
                box = (rising - falling) * inverse
                box_slope = (rising + falling - box) * inverse
            plain = shift * box * box
            weighted = centre * plain + 2.0 * half * shift * box * box_slope
            out[bank, 0, k], out[bank, 1, k] = plain.real, plain.imag
            out[bank, 2, k], out[bank, 3, k] = weighted.real, weighted.imag
            shift, phase = shift * turn_shift, phase * turn
    return out


@kernel
def discrete_transforms(
    losses: Array, masses: Array, damping: float, spacing: float, count: int
) -> Array:
    """As `triangular_transforms`, for one bank whose loss takes the values `losses`."""
    out = np.zeros((4, count))
    for node in range(len(losses)):
        loss = losses[node]
        term, turn = masses[node] * math.exp(damping * loss) + 0j, cmath.exp(1j * spacing * loss)
        for k in range(count):
            out[0, k] += term.real
            out[1, k] += term.imag
            out[2, k] += loss * term.real
            out[3, k] += loss * term.imag
            term *= turn
    return out


@kernel
def _normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@vector_kernel
def _conditional(pd: Array, transforms: Array, payoff: Array, before: Array, out: Array) -> float:
    """Apply the payoff to each bank's loss (into `out`) and to the whole distribution (returned).

    Each bank needs the product over all the others: those before it times those after it.
    """
    banks, _, count = transforms.shape
    for k in range(count):
        before[0, 0, k], before[0, 1, k] = payoff[0, k], payoff[1, k]
    for bank in range(banks):
        p, re, im = pd[bank], transforms[bank, 0], transforms[bank, 1]
        old_re, old_im = before[bank, 0], before[bank, 1]
        new_re, new_im = before[bank + 1, 0], before[bank + 1, 1]
        for k in range(count):
            x, y = 1.0 - p + p * re[k], p * im[k]
            new_re[k], new_im[k] = old_re[k] * x - old_im[k] * y, old_re[k] * y + old_im[k] * x
    whole = 0.0
    after_re, after_im = before[banks, 0], before[banks, 1]
    for k in range(count):
        whole += after_re[k]
    for k in range(count):
        after_re[k], after_im[k] = 1.0, 0.0
    for bank in range(banks - 1, -1, -1):
        p, re, im = pd[bank], transforms[bank, 0], transforms[bank, 1]
        own_re, own_im = transforms[bank, 2], transforms[bank, 3]
        old_re, old_im = before[bank, 0], before[bank, 1]
        total = 0.0
        for k in range(count):
            a, b = after_re[k], after_im[k]
            total += (old_re[k] * a - old_im[k] * b) * own_re[k]
            total -= (old_re[k] * b + old_im[k] * a) * own_im[k]
            x, y = 1.0 - p + p * re[k], p * im[k]
            after_re[k], after_im[k] = a * x - b * y, a * y + b * x
        out[bank] = p * total
    return whole


@kernel
def tail_losses(
    barriers: Array,
    correlation: float,
    means: Array,
    transforms: Array,
    payoff: Array,
    wrapped: float,
    step: float,
) -> tuple[Array, float]:
    """Return each bank's expected loss in distress, and the probability of distress.

    The trapezoid rule runs over the factor, outwards until the rest cannot matter. `payoff` holds
    the Fourier coefficients of a function that is 1 in distress and `wrapped` elsewhere.
    """
    banks, _, count = transforms.shape
    before, pd, given = np.empty((banks + 1, 2, count)), np.empty(banks), np.empty(banks)
    contributions, probability, premium = np.zeros(banks), 0.0, 0.0
    loading, noise = math.sqrt(correlation), math.sqrt(1.0 - correlation)
    for direction in (-1.0, 1.0):
        factor = -2.0 + 0.5 * direction * step
        while abs(factor) < 8.5:
            for bank in range(banks):
                pd[bank] = _normal_cdf((barriers[bank] - loading * factor) / noise)
            whole = _conditional(pd, transforms, payoff, before, given)
            weight = step * math.exp(-0.5 * factor * factor) / math.sqrt(2.0 * math.pi)
            loss = 0.0
            for bank in range(banks):
                part = (given[bank] - wrapped * pd[bank] * means[bank]) / (1.0 - wrapped)
                contributions[bank] += weight * part
                loss += part
            premium += weight * loss
            probability += weight * (whole - wrapped) / (1.0 - wrapped)
            # The loss falls as the factor rises, and never exceeds one.
            rest = _normal_cdf(factor) if direction < 0 else loss * _normal_cdf(-factor)
            if rest < NEGLIGIBLE * premium:
                break
            factor += direction * step
    return contributions, probability
