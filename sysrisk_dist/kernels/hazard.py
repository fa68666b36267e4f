"""Giesecke and Kim's intensity: its likelihood in one pass, and exact paths."""

import math

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.kernels.draws import exp_in_place, fill_uniform, log_in_place, uniform
from sysrisk_dist.kernels.jit import kernel

MONTH = 1.0 / 12.0
MOST_EVENTS = 100_000  # A path that reaches this many is cut off there.
_CHUNK = 32  # Draws made at a time.
_PHI = np.array([0.0, *(0.5 * math.erfc(-k / 64 / 2**0.5) for k in range(-383, 384)), 1.0])


@kernel
def event_terms(
    days: Array, baseline: Array, kappa: float, gamma: float, delta: float, weights: Array
) -> tuple[float, float, float, float]:
    """The log-likelihood without the baseline's integral, and its slopes by kappa, gamma, delta.

    `days` has a row per distinct time: the time, its month, its events, the sum of their marks,
    and the row where their interval opens. Events meet the mean spillover of that interval. Those
    before time 0 only excite. `weights` receives the slope by each month's baseline.
    """
    value = by_kappa = by_gamma = by_delta = 0.0
    count = mark = 0.0  # Past events and their marks, decayed.
    slope = 0.0  # The spillover's derivative by kappa.
    areas = np.empty((len(days), 3))  # The integrals of these three since the row before.
    for d in range(len(days)):
        gap = days[d, 0] - days[max(d - 1, 0), 0]
        lost = -math.expm1(-kappa * gap)
        area, decay, level = lost / kappa, 1.0 - lost, gamma * count + delta * mark
        areas[d, 0], areas[d, 1] = count * area, mark * area
        areas[d, 2] = slope * area + level * (gap * decay - area) / kappa
        if days[d, 0] > 0.0:
            value -= level * area
            by_gamma -= areas[d, 0]
            by_delta -= areas[d, 1]
            by_kappa -= areas[d, 2]
        if days[d, 0] > 0.0 and days[d, 2] > 0.0:
            month, opens = int(days[d, 1]), int(days[d, 4])
            counts = marks = slopes = 0.0
            for j in range(opens + 1, d + 1):
                counts += areas[j, 0]
                marks += areas[j, 1]
                slopes += areas[j, 2]
            width = days[d, 0] - days[opens, 0]
            intensity = baseline[month] + (gamma * counts + delta * marks) / width
            weight = days[d, 2] / intensity
            value += days[d, 2] * math.log(intensity)
            weights[month] += weight
            by_gamma += weight * counts / width
            by_delta += weight * marks / width
            by_kappa += weight * slopes / width
        slope = (slope - gap * level) * decay
        count, mark = count * decay + days[d, 2], mark * decay + days[d, 3]
    return value, by_kappa, by_gamma, by_delta


@kernel
def decayed_sums(times: Array, jumps: Array, kappa: float) -> Array:
    """The spillover just after each event."""
    levels = jumps.copy()
    for n in range(1, len(times)):
        levels[n] += levels[n - 1] * math.exp(-kappa * (times[n] - times[n - 1]))
    return levels


@kernel
def _draw_needs(key: np.uint64, first: int, kappa: float, needs: Array) -> None:
    """How far the spillover must decay, in all, before each of its events."""
    fill_uniform(key, first, needs)
    log_in_place(needs)
    for i in range(len(needs)):
        needs[i] *= -kappa


@kernel
def _draw_volumes(key: np.uint64, first: int, law: Array, volumes: Array, jumps: Array) -> None:
    gamma, delta, shape, scale = law[1], law[2], law[4], law[5]
    fill_uniform(key, first, volumes)
    log_in_place(volumes)
    for i in range(len(volumes)):
        volumes[i] *= -shape
    exp_in_place(volumes)
    for i in range(len(volumes)):
        volumes[i] = scale / shape * (volumes[i] - 1.0)
        jumps[i] = max(volumes[i], 1.0)
    log_in_place(jumps)
    for i in range(len(volumes)):
        jumps[i] = gamma + delta * jumps[i]


@kernel
def below_normal_cdf(draw: float, x: float) -> bool:
    """Whether draw < Phi(x). The table's two nearest entries nearly always settle it."""
    cell = int(min(max(64.0 * x + 384.0, 0.0), 767.0))
    if (draw >= _PHI[cell]) & (draw < _PHI[cell + 1]):
        return draw < 0.5 * math.erfc(-x / math.sqrt(2.0))
    return draw < _PHI[cell]


@kernel
def hazard_paths(
    law: Array, recent: Array, baseline: Array, index: Array, keys: Array, out: Array
) -> int:
    """Fill `out` (3 x paths x months) with defaults, financial ones and their volume.

    `law` is kappa, gamma, delta, today's spillover, the volumes' shape and scale, and the probit's
    slope on the default ratio. `recent` holds the age and sector of the last month's events,
    oldest first. `baseline` and the probit's `index` are paths x months. Returns the number of
    paths that were cut off, and gives up once that is over 1%.

    Nothing is rejected: an event comes when its part of the intensity has integrated to a unit
    exponential. On the clock u = exp(-kappa x time since the month began), that integral is linear
    for the spillover. Each path has four streams of its own (`keys`), so two runs with slightly
    different inputs give slightly different paths.
    """
    kappa, slope = law[0], law[6]
    needs, volumes, jumps = np.empty(_CHUNK), np.zeros(_CHUNK), np.full(_CHUNK, law[1])
    clocks = np.empty(MOST_EVENTS + len(recent))
    financials = np.zeros(MOST_EVENTS + len(recent) + 1, np.int64)  # Running count.
    for n in range(len(recent)):
        clocks[n] = math.exp(-kappa * (MONTH - recent[n, 0]))
        financials[n + 1] = financials[n] + int(recent[n, 1])
    month_end, cut = math.exp(-kappa * MONTH), 0
    for path in range(len(baseline)):
        n, oldest, arrivals, spills, spillover = len(recent), 0, 0, 0, law[3]
        wait = -math.log(uniform(keys[path, 0], 0))
        _draw_needs(keys[path, 1], spills, kappa, needs)
        need = needs[0]
        for month in range(baseline.shape[1]):
            rate, first, u, total = baseline[path, month], n, 1.0, 0.0
            due = wait / rate
            u_baseline = math.exp(-kappa * due)
            while n < len(clocks):
                u_spillover = u * ((spillover - need) / spillover)
                if u_spillover > max(u_baseline, month_end):
                    u, spillover, spills = u_spillover, spillover - need, spills + 1
                    if spills % _CHUNK == 0:
                        _draw_needs(keys[path, 1], spills, kappa, needs)
                    need = needs[spills % _CHUNK]
                elif due < MONTH:
                    decayed = spillover * (1.0 - u_baseline / u)
                    u, spillover, need = u_baseline, spillover - decayed, need - decayed
                    arrivals += 1
                    due -= math.log(uniform(keys[path, 0], arrivals)) / rate
                    u_baseline = math.exp(-kappa * due)
                else:
                    break
                event = n - len(recent)
                if event % _CHUNK == 0 and law[5] > 0.0:
                    _draw_volumes(keys[path, 2], event, law, volumes, jumps)
                spillover += jumps[event % _CHUNK]
                financial = True
                if index[path, month] < np.inf:
                    # Last month's events leave the ratio when this month's clock reaches theirs.
                    while oldest < first and clocks[oldest] >= u:
                        oldest += 1
                    ratio = (financials[n] - financials[oldest]) / (n - oldest + 1)
                    draw = uniform(keys[path, 3], event)
                    financial = below_normal_cdf(draw, index[path, month] + slope * ratio)
                total += volumes[event % _CHUNK] * financial
                clocks[n], financials[n + 1] = u, financials[n] + int(financial)
                n += 1
            decayed = spillover * (1.0 - month_end / u)
            spillover, need = spillover - decayed, need - decayed
            wait, oldest = max(due - MONTH, 0.0) * rate, first
            out[0, path, month] = n - first
            out[1, path, month] = financials[n] - financials[first]
            out[2, path, month] = total
        cut += n == len(clocks)
        if 100 * cut > len(baseline):
            break
    return cut
