"""What the measures share whose figure for a day comes from that day's records."""

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import UnavailableError
from sysrisk_dist.graph.plan import Piece
from sysrisk_dist.graph.windows import Schedule
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.options import Day, Options, Step
from sysrisk_dist.panel import trades


class Daily(Options):
    step: Step = 1
    """Every N-th day with data, or each week's, month's or quarter's last (W, M, Q)."""
    start: Day | None = None
    """First result date."""
    end: Day | None = None
    """Last result date."""


def daily_schedule(measure: str, days: Array, options: Daily) -> Schedule:
    """Choose among the days that have data. The schedule's `ends` are positions in `days`."""
    if not len(days):
        raise UnavailableError(
            f"{measure}: no day with trades is a date of the panel. Give the trades alone, or "
            "daily data for the same dates."
        )
    calendar = xr.Dataset(coords={"time": days})
    dates = Schedule(calendar, 1, options.step, options.start, options.end)
    if not len(dates.ends):
        first, last = pd.DatetimeIndex(days[[0, -1]]).date
        raise UnavailableError(
            f"{measure}: no result date falls between the start and the end. The data runs from "
            f"{first} to {last}, and the step is {options.step}. Widen --start and --end, or use "
            "--step 1."
        )
    return dates


class TradingDays:
    """A panel's days with trades, counted from 0, and those of them that get a result."""

    def __init__(self, measure: str, panel: xr.Dataset, options: Daily) -> None:
        found = trades.trading_days(panel)
        self._trades, self._rows = panel.variables["trades"], list(found.values())
        self._firm_of_symbol = trades.firm_of_symbol(panel)
        self._firms = panel.sizes["institution"]
        self.dates = panel["time"].to_numpy()[list(found)]
        self.chosen: list[int] = daily_schedule(measure, self.dates, options).ends.tolist()

    def arguments(self, day: int) -> dict[str, Piece | Array | int]:
        """What a task needs to read a day: `ticks`, `firm_of_symbol` and `firms`."""
        ticks = Piece(self._trades, {trades.TICK: self._rows[day]})
        return {"ticks": ticks, "firm_of_symbol": self._firm_of_symbol, "firms": self._firms}

    def seconds(self, day: int) -> float:
        """Estimate the cost of one pass over a day."""
        return 1e-3 + 1e-7 * (self._rows[day].stop - self._rows[day].start)


def owners(ticks: Array, firm_of_symbol: Array) -> Array:
    """Each trade's position in `institution`, or -1."""
    return firm_of_symbol[ticks[:, trades.SYMBOL].astype(np.int64)]
