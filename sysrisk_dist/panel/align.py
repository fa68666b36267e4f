"""Rules of time: returns from prices, who is present, and what was known on each date."""

import numpy as np
import pandas as pd

from sysrisk_dist.kernels import Array


def last_seen(seen: Array) -> Array:
    """Along the last axis, the latest position so far that is True, or -1."""
    return np.maximum.accumulate(np.where(seen, np.arange(seen.shape[-1]), -1), axis=-1)


def simple_returns(prices: Array) -> Array:
    """Along the last axis. A day without a price has no return, and the next spans the gap."""
    prices = np.where(prices > 0.0, prices, np.nan)
    last = np.take_along_axis(prices, np.maximum(last_seen(np.isfinite(prices)), 0), axis=-1)
    returns = np.full(prices.shape, np.nan)
    returns[..., 1:] = prices[..., 1:] / last[..., :-1] - 1.0
    return returns


def presence(values: Array) -> Array:
    """True from the first value to the last, along the last axis."""
    seen = np.isfinite(values)
    later = np.logical_or.accumulate(seen[..., ::-1], axis=-1)[..., ::-1]
    return np.logical_or.accumulate(seen, axis=-1) & later


def credit_presence(present: Array, spreads: Array) -> Array:
    """Also true while a firm has spreads but no shares. After its shares, they must still move."""
    held = np.take_along_axis(spreads, np.maximum(last_seen(np.isfinite(spreads)), 0), axis=-1)
    moved = np.abs(np.diff(held, prepend=held[..., :1], axis=-1)) > 0.0
    moves_later = np.logical_or.accumulate(moved[..., ::-1], axis=-1)[..., ::-1]
    never_listed = ~np.logical_or.accumulate(present, axis=-1)
    return present | (presence(spreads) & (never_listed | moves_later))


def as_of(
    frame: pd.DataFrame, dates: pd.DatetimeIndex, *, expires: bool, until: Array | None = None
) -> Array:
    """Return each column's latest value on each date, as columns x dates.

    A value that `expires` holds for a week, or for twice the table's usual spacing if longer.
    `until` gives each value's last date, as columns x rows.
    """
    values, known = frame.to_numpy(float).T, frame.index.to_numpy("datetime64[ns]")
    wanted = dates.to_numpy("datetime64[ns]")
    row = np.searchsorted(known, wanted, side="right") - 1
    latest = np.where(row >= 0, last_seen(np.isfinite(values))[:, row], -1)
    valid = latest >= 0
    if expires:
        spacing = np.sort(np.diff(known))
        life = np.timedelta64(7, "D")
        if len(spacing):
            life = max(life, 2 * spacing[len(spacing) // 2])
        valid &= wanted - known[latest] <= life
    if until is not None:
        valid &= wanted <= np.take_along_axis(until, latest, axis=1)
    return np.where(valid, np.take_along_axis(values, latest, axis=1), np.nan)


def compounded(returns: pd.Series, dates: pd.DatetimeIndex) -> Array:
    """Return a series on other dates. A return between two of them goes into the later one."""
    returns = returns.dropna()
    slot = dates.searchsorted(returns.index)
    # Nothing says where the first date's return began, so it takes only its own day's.
    inside = (slot < len(dates)) & (returns.index >= dates[0])
    counts = np.bincount(slot[inside], minlength=len(dates))
    growth = np.ones(len(dates))
    np.multiply.at(growth, slot[inside], 1.0 + returns.to_numpy()[inside])
    own = returns.reindex(dates).to_numpy()
    joined = np.where((counts > 1) | ((counts == 1) & np.isnan(own)), growth - 1.0, own)
    if np.median(counts) > 1:
        joined[0] = np.nan
    return joined


def trading_days(stamps: pd.DatetimeIndex, *, utc: bool) -> tuple[pd.DatetimeIndex, str]:
    """Return the day that each stamp stands for, and the rule if it is not the day as written.

    Vendors stamp a day with the exchange's midnight, which in UTC is the evening before for an
    exchange in the east. Such stamps run from Sunday to Thursday, while closing times run from
    Monday to Friday. Where the weekdays show neither, only 22:00 and 23:00 count as midnights.
    """
    if stamps.is_normalized:
        return stamps, ""
    days = stamps.normalize()
    minutes = ((stamps - days) / pd.Timedelta(minutes=1)).to_numpy()
    midnights = []
    for minute in np.unique(minutes[(minutes >= 13 * 60) & (minutes % 30 == 0)]):
        weekend = set(days.day_of_week[minutes == minute]) & {4, 5, 6}
        late = minute in (22 * 60, 23 * 60) and (utc or (minutes == 0).any())
        if weekend == {6} or (late and weekend != {4}):
            midnights.append(int(minute))
    if not midnights:
        return days, ""
    clocks = ", ".join(f"{minute // 60}:{minute % 60:02}" for minute in midnights)
    rule = f"stamps at {clocks} are an exchange's midnight, and count for the next day."
    return days + pd.to_timedelta(np.isin(minutes, midnights).astype(int), "D"), rule
