"""Engle's DCC(1,1) for two series, with the exact gradient and Hessian.

With the target R, Q[t] = R + a S[t], where S[t] = (z z' - R)[t-1] + b S[t-1] and S[0] = 0. The
rows of `data` are the three distinct entries of z z'; its first column holds those of R.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.folded import FACTORS, LANES, fold, join, powers, take_logs, total
from sysrisk_dist.kernels.jit import fused_kernel, inlined, kernel
from sysrisk_dist.kernels.newton import minimise

# Rows of the state. S's three entries are in 0, 3 and 6, each followed by its two derivatives by b.
# Then come sums over the days.
_VALUE, _SCORE, _CURVATURE, _PRODUCT = np.array([9, 10, 12, 15])


@inlined
def _advance(state: Array, lane: int, b: float, news: tuple[float, float, float]) -> None:
    for k in range(3):
        s, u = state[3 * k, lane], state[3 * k + 1, lane]
        state[3 * k + 2, lane] = 2.0 * u + b * state[3 * k + 2, lane]
        state[3 * k, lane], state[3 * k + 1, lane] = news[k] + b * s, s + b * u


@fused_kernel
def _objective(point: Array, data: Array, targets: Array, gradient: Array, hessian: Array) -> float:
    """Minus the correlation part of the log-likelihood. `data` is folded."""
    a, b, target = point[0], point[1], targets[2]
    steps, state = data.shape[1] // LANES, np.zeros((_PRODUCT + 1, LANES))
    for step in range(steps):
        for lane in range(LANES):
            day = step * LANES + lane
            news = data[0, day] - 1.0, data[1, day] - 1.0, data[2, day] - target
            _advance(state, lane, b, news)
    kept = powers(b, steps)
    for k in range(3):
        join(state, 3 * k, kept, 0.0, 0.0)
    for lane in range(LANES):
        state[_PRODUCT, lane] = 1.0

    value = 0.0
    for step in range(steps):
        for lane in range(LANES):
            day = step * LANES + lane
            z0, z1, cross, counts = data[0, day], data[1, day], data[2, day], data[3, day]
            q0, q1 = 1.0 + a * state[0, lane], 1.0 + a * state[3, lane]
            both = 1.0 / (q0 * q1)
            i0, i1, scale = q1 * both, q0 * both, math.sqrt(both)
            rho = (target + a * state[6, lane]) * scale
            # m is the logarithm of `scale`; suffixes name derivatives.
            a0, a1 = state[0, lane] * i0, state[3, lane] * i1
            u0, u1 = state[1, lane] * i0, state[4, lane] * i1
            m_a, m_b = -0.5 * (a0 + a1), -0.5 * a * (u0 + u1)
            m_aa = 0.5 * (a0 * a0 + a1 * a1)
            m_ab = 0.5 * (a * (a0 * u0 + a1 * u1) - u0 - u1)
            m_bb = 0.5 * a * (a * (u0 * u0 + u1 * u1) - state[2, lane] * i0 - state[5, lane] * i1)
            q_a, q_ab = state[6, lane] * scale, state[7, lane] * scale
            q_b, q_bb = a * q_ab, a * state[8, lane] * scale
            rho_a, rho_b = q_a + rho * m_a, q_b + rho * m_b
            rho_aa = 2.0 * q_a * m_a + rho * (m_aa + m_a * m_a)
            rho_ab = q_ab + q_a * m_b + q_b * m_a + rho * (m_ab + m_a * m_b)
            rho_bb = q_bb + 2.0 * q_b * m_b + rho * (m_bb + m_b * m_b)
            complement = 1.0 - rho * rho
            inverse = 1.0 / complement
            form = (z0 + z1 - 2.0 * rho * cross) * inverse
            first = (rho * form - rho - cross) * inverse
            second = (form - 1.0 + 2.0 * rho * (2.0 * first + rho * inverse)) * inverse
            if counts > 0.0:
                state[_PRODUCT, lane] *= complement
                state[_VALUE, lane] += form - z0 - z1
                state[_SCORE, lane] += first * rho_a
                state[_SCORE + 1, lane] += first * rho_b
                state[_CURVATURE, lane] += second * rho_a * rho_a + first * rho_aa
                state[_CURVATURE + 1, lane] += second * rho_a * rho_b + first * rho_ab
                state[_CURVATURE + 2, lane] += second * rho_b * rho_b + first * rho_bb
            _advance(state, lane, b, (z0 - 1.0, z1 - 1.0, cross - target))
        if (step + 1) % FACTORS == 0 or step + 1 == steps:
            value += take_logs(state, _PRODUCT)

    for i in range(2):
        gradient[i] = total(state, _SCORE + i)
        for j in range(2):
            hessian[i, j] = total(state, _CURVATURE + i + j)
    return 0.5 * (value + total(state, _VALUE))


@kernel
def dcc_fit(data: Array, starts: Array, rows: Array, bounds: Array) -> tuple[Array, float, bool]:
    """Maximise the likelihood over (a, b) subject to rows @ (a, b) >= bounds."""
    return minimise(_objective, fold(data, 1), data[:, 0], starts, rows, bounds)


@kernel
def dcc_correlations(data: Array, a: float, b: float) -> tuple[Array, float, float, float]:
    """Return each day's correlation and last the next day's, then the next day's Q."""
    target = data[2, 0]
    correlations = np.empty(data.shape[1])
    q0, q1, q2 = 1.0, 1.0, target
    for t in range(data.shape[1]):
        q0 = 1.0 - a - b + a * data[0, t] + b * q0
        q1 = 1.0 - a - b + a * data[1, t] + b * q1
        q2 = (1.0 - a - b) * target + a * data[2, t] + b * q2
        correlations[t] = q2 / math.sqrt(q0 * q1)
    return correlations, q0, q1, q2
