"""The default intensity model (the survey's A.7 to A.10): likelihood and paths by thinning."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.hazard import MOST_EVENTS
from sysrisk_dist.kernels.jit import kernel


@kernel
def log_likelihood(
    theta: Array, times: Array, counts: Array, end: float, spread: float, logs: Array
) -> tuple[float, float]:
    """Return it with the intensity just after the last event. `times` are distinct.

    Events meet the mean intensity of the `spread` before their time; `logs` receives its log.
    """
    speed, floor, delta, gamma = theta[0], theta[1], theta[2], theta[3]
    peaks, value, last = np.empty(len(times) + 1), 0.0, 0.0
    peaks[0] = theta[4]
    for d in range(len(times) + 1):
        gap = (times[d] if d < len(times) else end) - last
        decay = math.exp(-speed * peaks[d] * gap)
        value -= floor * peaks[d] * gap + (1.0 - floor) * (1.0 - decay) / speed
        if d == len(times):
            break
        area, left = 0.0, spread
        for j in range(d, -1, -1):  # Back through the stretches between events.
            length = times[j] - (times[j - 1] if j > 0 else 0.0)
            part, rate = min(left, length), speed * peaks[j]
            faded = math.exp(-rate * (length - part)) * -math.expm1(-rate * part)
            area += floor * peaks[j] * part + (1.0 - floor) * faded / speed
            left -= part
            if left <= 0.0:
                break
        mean = area / (spread - left)
        logs[d], last = math.log(mean), times[d]
        value += counts[d] * logs[d]
        before = peaks[d] * (floor + (1.0 - floor) * decay)
        peaks[d + 1] = before + counts[d] * max(gamma, delta * mean)
    return value, peaks[-1]


@kernel
def intensity_paths(
    theta: Array, peak: float, now: float, random: np.random.Generator, out: Array
) -> int:
    """Count defaults into `out` (paths x months), from the last event's `peak` decayed to `now`.

    Returns the number of paths that were cut off, and gives up once that is over 1%.
    """
    speed, floor, delta, gamma, cut = theta[0], theta[1], theta[2], theta[3], 0
    for path in range(len(out)):
        top, bound, time, events = peak, now, 0.0, 0
        while events < MOST_EVENTS:
            step = random.standard_exponential() / bound
            time += step
            if not 12.0 * time < out.shape[1]:
                break
            intensity = floor * top + (bound - floor * top) * math.exp(-speed * top * step)
            if random.random() * bound <= intensity:
                top = intensity = intensity + max(gamma, delta * intensity)
                out[path, int(12.0 * time)] += 1.0
                events = events + 1 if top < 1e12 else MOST_EVENTS
            bound = intensity
        if events == MOST_EVENTS:
            out[path, int(12.0 * time)] = MOST_EVENTS
            cut += 1
            if 100 * cut > len(out):
                break
    return cut
