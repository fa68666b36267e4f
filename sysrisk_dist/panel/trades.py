"""The place of intraday trades in a panel. They may be far larger than memory.

The variable `trades` is one table of numbers, a row per trade, day after day and in order of time
within each. It is usually lazy, and a task takes one day's rows. Only the days, the number of
trades on each and the symbols are in memory. Trades outside the session are not in it.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.kernels import Array

TICK = "trades.tick"
FIELDS = ("second", "symbol", "price", "size")
# Seconds since the session opened; a position in `trades.symbol`; NaN where no size is given.
SECOND, SYMBOL, PRICE, SIZE = range(len(FIELDS))


def lay_out(
    ticks: Any, counts: pd.Series, symbols: list[str], session: float, sized: bool
) -> xr.Dataset:
    """`counts` holds the number of rows of `ticks` for each day; `session` is in seconds."""
    attrs = {"long_name": "intraday trades", "units": "as given", "session_seconds": session}
    attrs["has_sizes"] = int(sized)  # netCDF has no booleans.
    coords = {
        "trades.field": np.array(FIELDS, dtype=object),
        "trades.symbol": np.array(symbols, dtype=object),
        "trades.day": counts.index.to_numpy("datetime64[ns]"),
        "trades.count": ("trades.day", counts.to_numpy(np.int64)),
    }
    return xr.Dataset({"trades": ((TICK, "trades.field"), ticks, attrs)}, coords)


def session_seconds(panel: xr.Dataset) -> float:
    return float(panel["trades"].attrs["session_seconds"])


def has_sizes(panel: xr.Dataset) -> bool:
    """False if the table had no column of sizes."""
    return bool(panel["trades"].attrs.get("has_sizes", True))


def trading_days(panel: xr.Dataset) -> dict[int, slice]:
    """For each position in `time` whose day has trades, their rows along `TICK`."""
    counts = panel["trades.count"].to_numpy()
    stops = counts.cumsum()
    days = panel.indexes["trades.day"].get_indexer(panel.indexes["time"].normalize())
    return {
        row: slice(int(stops[day] - counts[day]), int(stops[day]))
        for row, day in enumerate(days)
        if day >= 0
    }


def firm_of_symbol(panel: xr.Dataset) -> Array:
    """Each symbol's position in `institution`, or -1."""
    return panel.indexes["institution"].get_indexer(panel.indexes["trades.symbol"])
