"""Engle's DCC(1,1) for two series, with the exact gradient and Hessian.

With the target R, Q[t] = R + a S[t], where S[t] = (z z' - R)[t-1] + b S[t-1] and S[0] = 0. The
rows of `data` are the three distinct entries of z z'; its first column holds those of R.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel, vector_kernel
from sysrisk_dist.kernels.logs import sum_of_logs
from sysrisk_dist.kernels.newton import minimise


@vector_kernel
def _objective(point: Array, data: Array, work: Array, gradient: Array, hessian: Array) -> float:
    """Minus the correlation part of the log-likelihood."""
    a, b, target = point[0], point[1], data[2, 0]
    n = data.shape[1] - 1
    s0 = s1 = s2 = u0 = u1 = u2 = v0 = v1 = v2 = 0.0  # S, and its two derivatives by b.
    for t in range(n):
        v0, v1, v2 = 2.0 * u0 + b * v0, 2.0 * u1 + b * v1, 2.0 * u2 + b * v2
        u0, u1, u2 = s0 + b * u0, s1 + b * u1, s2 + b * u2
        s0, s1 = (data[0, t] - 1.0) + b * s0, (data[1, t] - 1.0) + b * s1
        s2 = (data[2, t] - target) + b * s2
        work[0, t], work[1, t], work[2, t] = s0, s1, s2
        work[3, t], work[4, t], work[5, t] = u0, u1, u2
        work[6, t], work[7, t], work[8, t] = v0, v1, v2

    complements = work[9]
    value = ga = gb = haa = hab = hbb = 0.0
    for t in range(n):
        q0, q1 = 1.0 + a * work[0, t], 1.0 + a * work[1, t]
        both = 1.0 / (q0 * q1)
        i0, i1, scale = q1 * both, q0 * both, math.sqrt(both)
        rho = (target + a * work[2, t]) * scale
        # m is the logarithm of `scale`; suffixes name derivatives.
        a0, a1, u0, u1 = work[0, t] * i0, work[1, t] * i1, work[3, t] * i0, work[4, t] * i1
        m_a, m_b = -0.5 * (a0 + a1), -0.5 * a * (u0 + u1)
        m_aa = 0.5 * (a0 * a0 + a1 * a1)
        m_ab = 0.5 * (a * (a0 * u0 + a1 * u1) - u0 - u1)
        m_bb = 0.5 * a * (a * (u0 * u0 + u1 * u1) - work[6, t] * i0 - work[7, t] * i1)
        q_a, q_ab = work[2, t] * scale, work[5, t] * scale
        q_b, q_bb = a * q_ab, a * work[8, t] * scale
        rho_a, rho_b = q_a + rho * m_a, q_b + rho * m_b
        rho_aa = 2.0 * q_a * m_a + rho * (m_aa + m_a * m_a)
        rho_ab = q_ab + q_a * m_b + q_b * m_a + rho * (m_ab + m_a * m_b)
        rho_bb = q_bb + 2.0 * q_b * m_b + rho * (m_bb + m_b * m_b)
        cross, squares = data[2, t + 1], data[0, t + 1] + data[1, t + 1]
        complements[t] = 1.0 - rho * rho
        inverse = 1.0 / complements[t]
        form = (squares - 2.0 * rho * cross) * inverse
        first = (rho * form - rho - cross) * inverse
        second = (form - 1.0 + 2.0 * rho * (2.0 * first + rho * inverse)) * inverse
        value += form - squares
        ga, gb = ga + first * rho_a, gb + first * rho_b
        haa += second * rho_a * rho_a + first * rho_aa
        hab += second * rho_a * rho_b + first * rho_ab
        hbb += second * rho_b * rho_b + first * rho_bb
    gradient[0], gradient[1] = ga, gb
    hessian[0, 0], hessian[0, 1], hessian[1, 0], hessian[1, 1] = haa, hab, hab, hbb
    return 0.5 * (value + sum_of_logs(complements[:n], work[0]))


@kernel
def dcc_fit(data: Array, starts: Array, rows: Array, bounds: Array) -> tuple[Array, float, bool]:
    """Maximise the likelihood over (a, b) subject to rows @ (a, b) >= bounds."""
    return minimise(_objective, data, np.empty((10, data.shape[1])), starts, rows, bounds)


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
