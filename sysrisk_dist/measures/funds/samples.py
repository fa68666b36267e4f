"""What the fund measures share: their samples, their blocks and their averages by sector."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.graph.plan import Output, Plan
from sysrisk_dist.graph.windows import COVERAGE, TASK_SECONDS, Schedule, Span, Windows
from sysrisk_dist.kernels import Array
from sysrisk_dist.models.moments import varies, weighted_mean
from sysrisk_dist.status import Status

TIME, SECTOR = ("time",), ("sector", "time")
_DATES_PER_BLOCK = 16


def samples(
    windows: Windows, returns: Array, present: Array, expanding: bool = False
) -> Iterator[tuple[slice, Array]]:
    """Each date's rows, and each fund's status before its fit.

    An expanding sample starts with the panel, and needs as many returns as a rolling one.
    """
    for t, rows in enumerate(windows):
        rows = slice(0, rows.stop) if expanding else rows
        yield rows, sample_status(returns[:, rows], present[:, t], windows.length)


def sample_status(returns: Array, present: Array, length: int) -> Array:
    few = np.isfinite(returns).sum(axis=1) < COVERAGE * length - 1e-9
    reasons = [Status.ABSENT, Status.TOO_FEW_OBSERVATIONS, Status.DEGENERATE]
    return np.select([~present, few, ~varies(returns)], reasons, Status.OK).astype(np.int8)


def fit_spans(dates: Schedule, expanding: bool, before: int = 0) -> list[Span]:
    """Blocks of dates for measures that fit each fund alone. Split them by `funds_per_block`."""
    reach = len(dates.time) if expanding else before
    return dates.spans(TASK_SECONDS / _DATES_PER_BLOCK, before=reach)


def funds_per_block(seconds_per_fit: float) -> int:
    return max(int(TASK_SECONDS / (_DATES_PER_BLOCK * seconds_per_fit)), 1)


def plan_with_sectors(outputs: Mapping[str, Output], dates: Schedule) -> tuple[Plan, Array | None]:
    """Start a plan in which `sector` is a dimension, and return each fund's place along it."""
    coords = dates.coords()
    if "sector" not in coords:
        return Plan({k: v for k, v in outputs.items() if "sector" not in v.dims}, coords), None
    coords["sector"], places = np.unique(coords["sector"][1], return_inverse=True)
    return Plan(outputs, coords), places


def sector_means(values: Array, weights: Array, places: Array) -> Array:
    """Sectors x dates, from funds x dates."""
    members = (places == place for place in np.unique(places))
    return np.array([weighted_mean(values[own], weights[own]) for own in members])


def median(values: Array) -> Array:
    """Each date's median over the funds that have a value."""
    seen = np.isfinite(values)
    found = np.nanmedian(np.where(seen.any(axis=0), values, 0.0), axis=0)
    return np.where(seen.any(axis=0), found, np.nan)


def last_date(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The result on its last date, for a summary's tables."""
    return result.isel(time=-1, drop=True), str(result["time"].to_numpy()[-1])[:10]


def columns(dim: str, **values: Any) -> pd.DataFrame:
    """A summary's table from arrays over one dimension, without rows that have no value."""
    frame = pd.DataFrame({name: array.to_series() for name, array in values.items()})
    return frame.dropna(how="all").rename_axis(dim).reset_index()
