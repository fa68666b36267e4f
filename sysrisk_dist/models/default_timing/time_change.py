"""Goodness of fit (Giesecke and Kim, 4.4): on the clock of a correct intensity, defaults are a
standard Poisson process, so counts in bins of size c are independent and Poisson with mean c."""

import math

import numpy as np

from sysrisk_dist.kernels import Array

BIN_SIZES = (2, 4, 6, 8, 10)  # Multiples of the first.
_FEWEST_BINS = 8


def bin_counts(changed: Array, total: float, size: int) -> Array:
    """Count the time-changed events in each whole bin."""
    bins = int(total // size)
    return np.bincount((changed // size).astype(int), minlength=bins)[:bins]


def dispersion_p(statistic: float, bins: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(bins - 1, statistic))


def upper_quartile(counts: Array) -> Array:
    """The mean and the median of the largest quarter along the last axis."""
    top = np.sort(counts, kind="stable")[..., -math.ceil(counts.shape[-1] / 4) :]
    middle = top[..., (top.shape[-1] - 1) // 2 : top.shape[-1] // 2 + 1]
    return np.array([top.mean(axis=-1), middle.mean(axis=-1)])


def _simulated_quartiles(
    bins: int, sizes: list[int], draws: int, random: np.random.Generator
) -> Array:
    """Sizes x (mean, median) x draws. All sizes bin the same processes, as they do the data."""
    found = []
    for first in range(0, draws, 200):
        finest = random.poisson(BIN_SIZES[0], (min(200, draws - first), bins))
        running = np.pad(finest.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.int16)  # May wrap.
        found.append([upper_quartile(np.diff(running[:, :: c // BIN_SIZES[0]])) for c in sizes])
    return np.concatenate(found, axis=-1)


def autoregression(counts: Array, size: int) -> dict[str, float]:
    """Regress each count on the last, and test for the intercept `size` and the slope 0."""
    from scipy.stats import linregress

    if np.ptp(counts[:-1]) == 0 or (fit := linregress(counts[:-1], counts[1:])).stderr == 0.0:
        return {}
    return {
        "autocorrelation": fit.slope,
        "autocorrelation_t": fit.slope / fit.stderr,
        "autocorrelation_intercept": fit.intercept,
        "autocorrelation_intercept_t": (fit.intercept - size) / fit.intercept_stderr,
    }


def time_change_tests(
    changed: Array, total: float, draws: int, random: np.random.Generator
) -> tuple[list[dict[str, float]], dict[str, float]]:
    """The tests for each of the first sizes that have enough bins, and the joint tail tests."""
    sizes = [size for size in BIN_SIZES if total // size >= _FEWEST_BINS]
    if not sizes:
        return [], {}
    simulated = _simulated_quartiles(int(total // sizes[0]), sizes, draws, random)
    rows, tail_p = [], np.empty((len(sizes), 2, draws + 1))
    for k, size in enumerate(sizes):
        counts = bin_counts(changed, total, size)
        statistic = float(((counts - size) ** 2).sum() / size)
        row = {"bins": len(counts), "dispersion": statistic}
        row["dispersion_p"] = dispersion_p(statistic, len(counts))
        # The data come first, ranked among the simulated sets as each of those is.
        every = np.column_stack([upper_quartile(counts), simulated[k]])
        for j, name in enumerate(("tail_mean", "tail_median")):
            tail_p[k, j] = 1.0 - np.sort(every[j]).searchsorted(every[j]) / (draws + 1)
            row |= {name: every[j, 0], f"{name}_expected": every[j, 1:].mean()}
            row[f"{name}_p"] = tail_p[k, j, 0]
        rows.append(row | autoregression(counts, size))
    smallest = tail_p.min(axis=0)
    joint = (smallest <= smallest[:, :1]).mean(axis=1)
    return rows, {"tail_mean_joint_p": joint[0], "tail_median_joint_p": joint[1]}
