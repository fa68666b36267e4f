"""A put with monthly exercise dates and a strike for each, on a Cox-Ross-Rubinstein tree."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel

# Only nodes within _BAND x sqrt(n) up-moves of their mean after n steps are visited. By
# Hoeffding's bound, a path is outside at a given step with a probability below 5e-11.
_BAND = 3.5
_LANES = 16


@kernel
def bermudan_puts(
    strikes: Array, months: Array, steps: int, move: float, up: float, discount: float
) -> tuple[Array, Array]:
    """Return the value and the hedge ratio of each put, on an asset that is worth 1 today.

    Put i can be exercised after k + 1 months at `strikes[i, k]`, for k below `months[i]`. A month
    has `steps` steps, in which the log price rises by `move` with the probability `up`, or falls.
    """
    most = strikes.shape[1] * steps
    # After n steps and j rises the price is exp((2j - n) x move). A row per parity of n makes
    # the prices of one step contiguous.
    prices = np.empty((2, most + _LANES))
    for j in range(most + _LANES):
        prices[0, j] = math.exp((2 * j - most) * move)
        prices[1, j] = math.exp((2 * j + 1 - most) * move)
    rise, fall = discount * up, discount * (1.0 - up)
    values, deltas = np.zeros(len(months)), np.zeros(len(months))
    for i in range(len(months)):
        nodes = np.zeros(months[i] * steps + _LANES + 1)
        for n in range(months[i] * steps, 0, -1):
            reach = _BAND * math.sqrt(n)
            low, high = max(int(n * up - reach), 0), min(int(n * up + reach) + 1, n)
            # Whole vectors are faster than a ragged end. No node of the tree reads one above n.
            count = (high - low + _LANES) // _LANES * _LANES
            # Views that start at 0 spare the check for negative indices, so the loops vectorise.
            band = nodes[low:]
            for j in range(count):
                band[j] = fall * band[j] + rise * band[j + 1]
            if n % steps == 0:
                strike = strikes[i, n // steps - 1]
                price = prices[(most - n) % 2, (most - n) // 2 + low :]
                for j in range(count):
                    band[j] = max(band[j], strike - price[j])
        values[i] = fall * nodes[0] + rise * nodes[1]
        deltas[i] = (nodes[1] - nodes[0]) / (2.0 * math.sinh(move))
    return values, deltas
