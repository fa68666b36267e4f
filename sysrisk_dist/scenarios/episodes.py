"""Read a historical episode off the panel, as levels of the stress axes."""

import datetime

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import InputError, suggest
from sysrisk_dist.graph.plan import Piece
from sysrisk_dist.kernels import Array
from sysrisk_dist.models.moments import mean_correlation
from sysrisk_dist.panel.tables import has_table, records
from sysrisk_dist.settings import Settings


class Episode(Settings):
    """From the close of `start` to the close of `end`. Without dates, the crisis so named."""

    name: str
    start: datetime.date | None = None
    end: datetime.date | None = None


def replay(episode: Episode, panel: xr.Dataset, lookback: int) -> dict[str, float]:
    """Measure how each axis moved. Volatility and correlation look back from both dates."""
    first, last = _rows(episode, panel, lookback)

    def read(name: str, start: int, stop: int) -> Array:
        return Piece(panel.variables[name], {"time": slice(start + 1, stop + 1)}).load()

    def both(name: str, rows: int) -> list[Array]:
        return [read(name, row - rows, row) for row in (first, last)]

    with np.errstate(all="ignore"):
        before, after = (mean_correlation(np.log1p(x)) for x in both("returns", lookback))
        calm, wild = (pd.Series(np.log1p(x)).std() for x in both("market_returns", lookback))
        moves = {
            "market": np.nanprod(1.0 + read("market_returns", first, last)) - 1.0,
            "correlation": np.clip(np.divide(after - before, 1.0 - before), -1.0, 1.0),
            "volatility": np.divide(wild, calm),
        }
    if "cds" in panel:
        old, new = both("cds", 1)
        moves["cds"] = pd.Series((new / old).ravel()).dropna().median()
    if "risk_free" in panel:
        old, new = both("risk_free", 1)
        moves["rates"] = (new - old).item()
    for axis, move in moves.items():
        if not np.isfinite(move):
            raise InputError(
                f"The episode '{episode.name}' has no data for the axis '{axis}' at its start or "
                "end. Move its dates, or write it as a named scenario."
            )
    return {axis: float(move) for axis, move in moves.items()}


def _rows(episode: Episode, panel: xr.Dataset, lookback: int) -> tuple[int, int]:
    start, end = episode.start, episode.end
    if start is None or end is None:
        crises = records(panel, "crises") if has_table(panel, "crises") else pd.DataFrame()
        names = list(crises["name"]) if "end" in crises else []
        if episode.name not in names:
            raise InputError(
                f"The episode '{episode.name}' needs a start and an end, or the name of a crisis "
                f"in the data. {suggest(episode.name, names)}"
            )
        crisis = crises.iloc[names.index(episode.name)]
        start, end = start or crisis["start"].date(), end or crisis["end"].date()
    time = panel.indexes["time"].normalize()
    first, last = (int(time.searchsorted(pd.Timestamp(day), "right")) - 1 for day in (start, end))
    if not lookback <= first < last or pd.Timestamp(end) > time[-1]:
        raise InputError(
            f"The episode '{episode.name}' runs from {start} to {end}. It must start before it "
            f"ends, within {time[min(lookback, len(time) - 1)].date()} to {time[-1].date()}."
        )
    return first, last
