"""What a briefing is written from: plain arrays on chosen dates. The page holds the same."""

import dataclasses
import datetime
from typing import Any

import numpy as np
import pandas as pd

from sysrisk_dist.errors import InputError
from sysrisk_dist.kernels import Array
from sysrisk_dist.report.figures import Figure, Figures, percentiles
from sysrisk_dist.report.parts import shown
from sysrisk_dist.report.reduce import spaced

Model = dict[str, Any]
Day = str | datetime.date | np.datetime64 | None
MOST_VALUES, MOST_DATES, _RECENT = 450_000, 1000, 6
# What a cause is called when it adds to a figure, and when it takes away.
CAUSES = {
    "debt": ("Debt", "more debt", "less debt"),
    "equity": ("Market value", "falling market values", "rising market values"),
    "risk": ("Loss in a crash", "higher losses in a crash", "lower losses in a crash"),
    "pd": ("Default risk", "higher default risk", "lower default risk"),
    "correlation": ("Correlation", "higher correlation", "lower correlation"),
    "weights": ("Shares of debt", "a shift of debt among firms", "a shift of debt among firms"),
    "own": ("The firms' own figures", "the firms' own figures", "the firms' own figures"),
    "membership": ("Entry and exit", "firms that entered", "firms that left"),
}


def as_day(day: Day, flag: str) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp(datetime.date.fromisoformat(day) if isinstance(day, str) else day)
    except (ValueError, TypeError):
        raise InputError(f"{flag} {day}: write the date as YYYY-MM-DD.") from None
    return stamp.normalize()


def position(dates: pd.DatetimeIndex, day: Day, flag: str) -> int:
    """Of the last result date up to a day."""
    stamp = as_day(day, flag)
    if (found := int(dates.normalize().searchsorted(stamp, "right")) - 1) < 0:
        raise InputError(f"{flag} {stamp.date()}: the results start on {dates[0].date()}.")
    return found


def chosen_dates(figures: Figures, date: Day, against: Day) -> tuple[int, int]:
    """By default the last date, against the one before. -1 stands for none."""
    dates = figures.dates
    now = len(dates) - 1 if date is None else position(dates, date, "--date")
    before = now - 1 if against is None else position(dates, against, "--against")
    if before >= now:
        raise InputError(
            f"--against {against}: give a result date before {dates[now].date()}, the one shown."
        )
    return now, before


def model_of(figures: Figures, now: int, before: int, *, browsable: bool = False) -> Model:
    """If `browsable`, with as many other dates as a page has room for."""
    dates, firms, kept = figures.dates, figures.names, np.array([now, max(before, 0)])
    if browsable:
        frames = sum(1 + len(x.parts) for x in figures.firms) + sum(
            len(x.causes) for x in figures.system
        )
        most = min(MOST_VALUES // (frames * len(firms) + 1), MOST_DATES)
        recent = np.arange(len(dates))[-_RECENT:]
        kept = np.concatenate(
            [kept, *([spaced(len(dates), most), recent] if most > _RECENT else [])]
        )
    kept = np.unique(kept)
    is_dated = any(x.is_dated for x in (*figures.firms, *figures.system))
    return {
        "dates": _spelled(dates[kept], is_dated),
        "steps": kept.tolist(),
        "all_dates": len(dates),
        "now": int(np.searchsorted(kept, now)),
        "before": int(np.searchsorted(kept, before)) if before >= 0 else -1,
        "firms": list(map(shown, firms)),
        "confidence": f"{figures.confidence:.0%}",
        "causes": CAUSES,
        "system": [_series(figure, dates[kept], firms) for figure in figures.system],
        "columns": [_series(figure, dates[kept], firms) for figure in figures.firms],
    }


def _spelled(dates: pd.DatetimeIndex, is_dated: bool) -> list[str]:
    return list(map(str, dates.date)) if is_dated else [""] * len(dates)


def _series(figure: Figure, dates: pd.DatetimeIndex, firms: pd.Index) -> Model:
    """Arrays are dates x firms, of the figure's own last date up to each."""
    rows = figure.values.index.searchsorted(dates, "right") - 1
    own = figure.values.index[np.maximum(rows, 0)]

    def held(frame: pd.DataFrame, columns: pd.Index | None = None) -> Array:
        by_firm = columns is None and list(frame.columns) != [""]
        cells = frame.reindex(index=own, columns=firms if by_firm else columns).to_numpy()
        with np.errstate(over="ignore"):  # The precision that the page has.
            return np.where(rows[:, None] < 0, np.nan, cells).astype(np.float32).astype(float)

    found: Model = {
        key: getattr(figure, key) for key in ("measure", "key", "label", "about", "kind")
    }
    found |= {"role": figure.role, "style": dataclasses.asdict(figure.style)}
    found["as_of"] = _spelled(pd.DatetimeIndex(own), figure.is_dated)
    found["values"] = held(figure.values)
    found["parts"] = {name: held(frame) for name, frame in figure.parts.items()}
    if not np.nan_to_num(found["parts"].get("doubt", 0.0)).any():
        found["parts"].pop("doubt", None)
    found["causes"] = {name: np.nan_to_num(held(frame)) for name, frame in figure.causes.items()}
    if not figure.kind:
        share = percentiles(figure.values.iloc[:, 0], dates)[:, None]
        found["parts"]["percentile"] = np.floor(100.0 * share + 0.5)
    if figure.groups is not None:
        found["group_names"] = list(map(shown, figure.groups.columns))
        found["parts"]["groups"] = held(figure.groups, figure.groups.columns)
    return found
