"""The CAViaR test's logit of a hit on the last hit and the forecast, and its null distribution."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.jit import kernel
from sysrisk_dist.kernels.linalg import eliminate


@kernel
def _logit(hits: Array, forecast: Array, point: Array, system: Array) -> float:
    """Return the log-likelihood, and fill `system` with the information and the score."""
    value = g0 = g1 = g2 = h00 = h01 = h02 = h12 = h22 = 0.0
    for t in range(1, len(hits)):
        last, x = hits[t - 1], forecast[t]
        index = point[0] + point[1] * last + point[2] * x
        small = math.exp(-abs(index))
        p = (1.0 if index > 0.0 else small) / (1.0 + small)
        value += hits[t] * index - max(index, 0.0) - math.log(1.0 + small)
        error, w = hits[t] - p, small / (1.0 + small) ** 2
        g0, g1, g2 = g0 + error, g1 + error * last, g2 + error * x
        h00, h01, h02 = h00 + w, h01 + w * last, h02 + w * x
        h12, h22 = h12 + w * last * x, h22 + w * x * x
    entries = (h00, h01, h02, g0, h01, h01, h12, g1, h02, h12, h22, g2)
    for i in range(3):
        for j in range(4):
            system[i, j] = entries[4 * i + j]
        system[i, i] += 1e-10  # A regressor may be constant.
    return value


@kernel
def caviar_statistic(hits: Array, forecast: Array, rate: float) -> float:
    """Twice the gain in log-likelihood over independent hits at `rate`.

    Few hits are often separated perfectly. The likelihood then has a supremum but no maximum, so
    the iteration stops on the gain, not on the step. `forecast` should be standardised.
    """
    point, trial, step, system = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros((3, 4))
    point[0] = math.log(rate / (1.0 - rate))
    null = value = _logit(hits, forecast, point, system)
    for _ in range(100):
        if not eliminate(system, 3, 4):
            break
        for j in range(3):
            step[j] = system[j, 3]
        reach, gain = 1.0, -1.0
        while not gain >= 0.0 and reach > 1e-12:
            for j in range(3):
                trial[j] = point[j] + reach * step[j]
            gain = _logit(hits, forecast, trial, system) - value
            reach *= 0.25
        if not gain > 1e-8:
            break
        value += gain
        for j in range(3):
            point[j] = trial[j]
    return 2.0 * (value - null)
