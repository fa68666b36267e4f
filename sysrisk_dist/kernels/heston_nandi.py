"""Heston and Nandi's (2000) GARCH: its likelihood, and its generating function's recursion."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel


@kernel
def likelihood(point: Array, excess: Array, variances: Array) -> tuple[float, Array]:
    """Minus the log-likelihood without its constant, and its gradient. Fills `variances`.

    `excess` has a variance of one, which starts the recursion; a NaN leaves it as it is. With
    `point` = (premium, omega, s, k, eta), the next h is omega + (s e - k sqrt(h))^2 + eta h.
    """
    premium, omega, s, k, eta = point[0], point[1], point[2], point[3], point[4]
    value, h, gradient, slopes = 0.0, 1.0, np.zeros(5), np.zeros(5)
    for t in range(len(excess)):
        variances[t] = h
        if math.isnan(excess[t]):
            continue
        root = math.sqrt(h)
        shock = (excess[t] - premium * h) / root
        shock_by_h = -(excess[t] / h + premium) / (2.0 * root)
        news = s * shock - k * root
        carry = eta + 2.0 * news * (s * shock_by_h - 0.5 * k / root)
        value += 0.5 * (math.log(h) + shock * shock)
        for j in range(5):
            gradient[j] += (0.5 / h + shock * shock_by_h) * slopes[j]
            slopes[j] *= carry
        gradient[0] -= shock * root
        slopes[0] -= 2.0 * news * s * root
        slopes[1] += 1.0
        slopes[2] += 2.0 * news * shock
        slopes[3] -= 2.0 * news * root
        slopes[4] += h
        h = omega + news * news + eta * h
    variances[len(excess)] = h
    return value, gradient


@kernel
def recursion(powers: Array, factor: Array, days: int) -> tuple[Array, Array]:
    """A and B in log E[(discounted growth over `days`)^power] = A + B h, under the pricing measure.

    `factor` is (omega, alpha, eta, gamma*). A is NaN where the moment does not exist. The powers
    advance together, in real arithmetic, so that the loop over them uses SIMD lanes.
    """
    omega, alpha, eta, gamma = factor[0], factor[1], factor[2], factor[3]
    n = len(powers)
    re, im, b_re, b_im = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    a_re, a_im, p_re, p_im = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    for j in range(n):
        re[j], im[j], p_re[j] = powers[j].real, powers[j].imag, 1.0
    for day in range(days):
        # The logarithms of d = 1 - 2 alpha B are summed as one product p. Each d turns p by less
        # than a right angle, so p changes branch just when it crosses the negative axis.
        for j in range(n):
            d_re, d_im = 1.0 - 2.0 * alpha * b_re[j], -2.0 * alpha * b_im[j]
            q_re, q_im = p_re[j] * d_re - p_im[j] * d_im, p_re[j] * d_im + p_im[j] * d_re
            turn = (math.pi if p_im[j] >= 0.0 else 0.0) - (math.pi if q_im >= 0.0 else 0.0)
            a_re[j] += omega * b_re[j] + (0.0 if d_re > 0.0 else math.nan)
            a_im[j] += omega * b_im[j] - (turn if q_re < 0.0 else 0.0)
            p_re[j], p_im[j] = q_re, q_im
        # Eq. 15 over one denominator, where its terms in gamma^2 do not cancel.
        for j in range(n):
            x, y, u, v = re[j], im[j], b_re[j], b_im[j]
            d_re, d_im = 1.0 - 2.0 * alpha * u, -2.0 * alpha * v
            g_re, g_im = alpha * gamma * (gamma - 2.0 * x), -2.0 * alpha * gamma * y
            top_re = 0.5 * (x * x - y * y) + g_re * u - g_im * v
            top_im = x * y + g_re * v + g_im * u
            inverse = 1.0 / (d_re * d_re + d_im * d_im)
            b_re[j] = eta * u - 0.5 * x + (top_re * d_re + top_im * d_im) * inverse
            b_im[j] = eta * v - 0.5 * y + (top_im * d_re - top_re * d_im) * inverse
        if day % 16 == 15 or day == days - 1:
            for j in range(n):
                size = math.sqrt(p_re[j] * p_re[j] + p_im[j] * p_im[j])
                a_re[j] -= 0.5 * math.log(size)
                p_re[j], p_im[j] = p_re[j] / size, p_im[j] / size
    a, b = np.empty(n, np.complex128), np.empty(n, np.complex128)
    for j in range(n):
        a[j] = complex(a_re[j], a_im[j] - 0.5 * math.atan2(p_im[j], p_re[j]))
        b[j] = complex(b_re[j], b_im[j])
    return a, b
