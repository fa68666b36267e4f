"""Rules of time: returns from prices, who is present, and what was known on each date."""

import numpy as np
import pandas as pd

from sysrisk_dist.kernels import Array


def _last_seen(seen: Array) -> Array:
    """Along the last axis, the latest position so far that is True, or -1."""
    return np.maximum.accumulate(np.where(seen, np.arange(seen.shape[-1]), -1), axis=-1)


def simple_returns(prices: Array) -> Array:
    """Along the last axis. A day without a price has no return, and the next spans the gap."""
    prices = np.where(prices > 0.0, prices, np.nan)
    last = np.take_along_axis(prices, np.maximum(_last_seen(np.isfinite(prices)), 0), axis=-1)
    returns = np.full(prices.shape, np.nan)
    returns[..., 1:] = prices[..., 1:] / last[..., :-1] - 1.0
    return returns


def presence(values: Array) -> Array:
    """True from the first value to the last, along the last axis."""
    seen = np.isfinite(values)
    later = np.logical_or.accumulate(seen[..., ::-1], axis=-1)[..., ::-1]
    return np.logical_or.accumulate(seen, axis=-1) & later


def as_of(frame: pd.DataFrame, dates: pd.DatetimeIndex, *, expires: bool) -> Array:
    """Return each column's latest value on each date, as columns x dates.

    A value that `expires` holds for a week, or for twice the table's usual spacing if longer.
    """
    values, known = frame.to_numpy(float).T, frame.index.to_numpy("datetime64[ns]")
    wanted = dates.to_numpy("datetime64[ns]")
    row = np.searchsorted(known, wanted, side="right") - 1
    latest = np.where(row >= 0, _last_seen(np.isfinite(values))[:, row], -1)
    valid = latest >= 0
    if expires:
        spacing = np.sort(np.diff(known))
        life = np.timedelta64(7, "D")
        if len(spacing):
            life = max(life, 2 * spacing[len(spacing) // 2])
        valid &= wanted - known[latest] <= life
    return np.where(valid, np.take_along_axis(values, latest, axis=1), np.nan)
