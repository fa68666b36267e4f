"""Simulated totals by horizon, and statistics of them with Monte Carlo standard errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.models.quantile import tail_count
from sysrisk_dist.status import Status

SECTIONS = 20
_BATCH_CELLS = 2**15  # Paths x months at a time, to stay in the cache.


@dataclass(frozen=True)
class Paths:
    """At a boundary if some paths were cut off; degenerate, and NaN, if more than 1% were."""

    status: Status
    totals: Array  # Quantities x horizons x paths.


def simulate_in_batches(
    batch: Callable[[int, np.random.Generator], tuple[Array, int]],
    horizons: tuple[int, ...],
    paths: int,
    random: np.random.Generator,
) -> Paths:
    """`batch` returns quantities x paths x months, and how many paths it cut off."""
    most, totals, code = max(_BATCH_CELLS // horizons[-1], 1000), [], Status.OK
    for first in range(0, paths, most):
        monthly, cut = batch(min(most, paths - first), random)
        if 100 * cut > monthly.shape[1]:
            return Paths(Status.DEGENERATE, np.full((len(monthly), len(horizons), paths), np.nan))
        code = Status.AT_BOUNDARY if cut else code
        totals.append(monthly.cumsum(axis=2)[:, :, np.array(horizons) - 1].swapaxes(1, 2))
    return Paths(code, np.concatenate(totals, axis=2))


def value_at_risk(totals: Array, levels: tuple[float, ...]) -> Array:
    """Along the last axis, the least value that is exceeded with probability 1 - level or less."""
    return np.sort(totals)[..., [tail_count(level, totals.shape[-1]) - 1 for level in levels]]


def expected_shortfall(totals: Array, levels: tuple[float, ...]) -> Array:
    """The mean of the values at or above the value at risk."""
    tail = totals[..., None, :] >= value_at_risk(totals, levels)[..., None]
    return (totals[..., None, :] * tail).sum(axis=-1) / np.maximum(tail.sum(axis=-1), 1)


def with_error(name: str, statistic: Callable[[Array], Array], totals: Array) -> dict[str, Array]:
    """A statistic of all paths and, from its spread over sections of them, `name`_se."""
    parts = [statistic(part) for part in np.array_split(totals, SECTIONS, axis=-1)]
    spread = np.std(np.array(parts) - parts[0], axis=0, ddof=1)  # Exactly 0 if all are alike.
    return {name: statistic(totals), f"{name}_se": spread / SECTIONS**0.5}
