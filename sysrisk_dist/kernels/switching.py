"""Hamilton's filter for two normal states, with the exact gradient and Hessian.

The parameters are the two means, the two log volatilities and the two probabilities of leaving a
state. The chain starts from its stationary law, and moves on unobserved through a NaN.
"""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel
from sysrisk_dist.kernels.newton import minimise


@kernel
def switching_objective(
    point: Array, returns: Array, filtered: Array, gradient: Array, hessian: Array
) -> float:
    """Minus the log-likelihood without its constant. Fills in the first state's probabilities."""
    slope, apart = np.zeros(6), np.zeros(6)
    curve, bend = np.zeros((6, 6)), np.zeros((6, 6))  # Lower triangles.
    for i in range(6):
        gradient[i] = 0.0
        for j in range(6):
            hessian[i, j] = 0.0
    # p is the first state's probability; `slope` and `curve` are its derivatives.
    exits = point[4] + point[5]
    p, memory = point[5] / exits, 1.0 - exits
    slope[4], slope[5] = -p / exits, (1.0 - p) / exits
    curve[4, 4], curve[5, 5] = 2.0 * p / exits**2, -2.0 * (1.0 - p) / exits**2
    curve[5, 4] = (2.0 * p - 1.0) / exits**2
    sharp0, sharp1, value = math.exp(-point[2]), math.exp(-point[3]), 0.0
    for t in range(len(returns)):
        if returns[t] == returns[t]:
            z0, z1 = (returns[t] - point[0]) * sharp0, (returns[t] - point[1]) * sharp1
            log0, log1 = -point[2] - 0.5 * z0 * z0, -point[3] - 0.5 * z1 * z1
            top = max(log0, log1)
            joint0, joint1 = p * math.exp(log0 - top), (1.0 - p) * math.exp(log1 - top)
            value -= top + math.log(joint0 + joint1)
            w, v = joint0 / (joint0 + joint1), joint1 / (joint0 + joint1)
            # The log of each state's joint density has derivatives through p and through its own
            # mean and volatility. `apart` and `bend` are the first state's less the second's.
            over0, over1 = 1.0 / p, 1.0 / (1.0 - p)
            pull, pull2 = w * over0 - v * over1, w * over0 * over0 + v * over1 * over1
            for i in range(6):
                gradient[i] -= pull * slope[i]
                apart[i] = (over0 + over1) * slope[i]
                for j in range(i + 1):
                    outer = slope[i] * slope[j]
                    hessian[i, j] -= pull * curve[i, j] - pull2 * outer
                    bend[i, j] = (over0 + over1) * (curve[i, j] + (over1 - over0) * outer)
            for s in range(2):
                z, sharp, share, sign = (z1, sharp1, v, -1.0) if s else (z0, sharp0, w, 1.0)
                gradient[s] -= share * z * sharp
                gradient[s + 2] -= share * (z * z - 1.0)
                apart[s] += sign * z * sharp
                apart[s + 2] += sign * (z * z - 1.0)
                hessian[s, s] += share * sharp * sharp
                hessian[s + 2, s] += share * 2.0 * z * sharp
                hessian[s + 2, s + 2] += share * 2.0 * z * z
                bend[s, s] -= sign * sharp * sharp
                bend[s + 2, s] -= sign * 2.0 * z * sharp
                bend[s + 2, s + 2] -= sign * 2.0 * z * z
            p = w
            for i in range(6):
                slope[i] = w * v * apart[i]
                for j in range(i + 1):
                    outer = apart[i] * apart[j]
                    hessian[i, j] -= w * v * outer
                    curve[i, j] = w * v * ((v - w) * outer + bend[i, j])
        filtered[t] = p
        for i in range(6):
            for j in range(i + 1):
                curve[i, j] = memory * curve[i, j] - (i > 3) * slope[j] - (j > 3) * slope[i]
        for i in range(6):
            slope[i] *= memory
        slope[4] -= p
        slope[5] += 1.0 - p
        p = point[5] + memory * p
    for i in range(6):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    return value


@kernel
def switching_fit(
    returns: Array, starts: Array, rows: Array, bounds: Array
) -> tuple[Array, float, bool]:
    """Maximise the likelihood subject to rows @ parameters >= bounds."""
    return minimise(switching_objective, returns, np.empty(len(returns)), starts, rows, bounds)
