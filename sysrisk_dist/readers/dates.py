"""Cells to dates. The order of day and month is decided once for a whole column."""

import calendar
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from sysrisk_dist.kernels import Array
from sysrisk_dist.readers.grid import Grid, is_missing, text

_TIME = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
_CLOCK = rf"(?:[T ,]+{_TIME})?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.]?)(\d\d|(?<=\D)\d)\2(\d\d|(?<=\D)\d){_CLOCK}", re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}", re.I)
_NAMED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})|([a-z]{3,9})[-/. ]*(\d\d?)(?:st|nd|rd|th|\b))"
    rf"[-/., ]*(\d{{4}}|\d\d){_CLOCK}",
    re.I,
)
_QUARTER = re.compile(r"(?:Q([1-4])|([1-4])Q)[-/ ']?(\d{4}|\d\d)|(\d{4})[-/: ]?Q([1-4])", re.I)
_MONTH = re.compile(r"((?:19|20)\d\d)(?:[-/M]?(\d\d)|M(\d))|(\d\d?)[-/](\d{4})", re.I)
_NAMED_MONTH = re.compile(r"([a-z]{3,9})[-/. ]*(\d{4}|\d\d)", re.I)
_YEAR = re.compile(r"(1[7-9]\d\d|2[01]\d\d)(?:[.,]0+)?")
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
_MONTHS += ["september", "october", "november", "december"]
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_PIVOT = 69  # Two digits mean 1969 to 2068, as in POSIX.


def _year(digits: str, pivot: int) -> int:
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= pivot else 2000)


def _month(name: str) -> int:
    return [full.startswith(name.lower()) for full in _MONTHS].index(True) + 1


def _month_end(year: int, month: int) -> datetime.date:
    return datetime.date(year, month, calendar.monthrange(year, month)[1])


def parse_date(cell: Any, day_first: bool, pivot: int = _PIVOT) -> datetime.date | None:
    """Read one cell, dropping any time of day. A month or a quarter means its last day."""
    if isinstance(cell, datetime.date):
        return cell.date() if isinstance(cell, datetime.datetime) else cell
    word = text(cell).removeprefix("'").removesuffix(".0")
    try:
        if found := _YEAR_FIRST.fullmatch(word):
            return datetime.date(int(found[1]), int(found[3]), int(found[4]))
        if found := _YEAR_LAST.fullmatch(word):
            day, month = (found[1], found[3]) if day_first else (found[3], found[1])
            return datetime.date(_year(found[4], pivot), int(month), int(day))
        if found := _NAMED.fullmatch(word):
            number = _month(found[2] or found[3])
            return datetime.date(_year(found[5], pivot), number, int(found[1] or found[4]))
        if found := _QUARTER.fullmatch(word):
            quarter = int(found[1] or found[2] or found[5])
            return _month_end(_year(found[3] or found[4], pivot), 3 * quarter)
        if found := _MONTH.fullmatch(word):
            return _month_end(int(found[1] or found[5]), int(found[2] or found[3] or found[4]))
        if found := _NAMED_MONTH.fullmatch(word):
            return _month_end(_year(found[2], pivot), _month(found[1]))
    except ValueError:
        return None
    if _SERIAL.fullmatch(word) and 10_000 < int(word[:5]) < 70_000:
        return _EXCEL_EPOCH + datetime.timedelta(int(word[:5]))
    return None


def parse_year(cell: Any) -> datetime.date | None:
    """A plain year means its last day."""
    found = _YEAR.fullmatch(text(cell))
    return datetime.date(int(found[1]), 12, 31) if found else None


def looks_like_date(cell: Any) -> bool:
    return bool(parse_date(cell, True) or parse_date(cell, False))


def read_dates(
    grid: Grid,
    column: int,
    day_first: bool | None,
    notes: list[str] | None = None,
    *,
    years: bool = True,
) -> Array:
    """Return a column as datetime64[ns], NaT where a cell is empty.

    Without `years`, a plain year is a date only in a column of nothing else.
    """
    cells, said = grid.cells[:, column].tolist(), []
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    doubtful = [c for c in distinct if isinstance(c, str) and _YEAR_LAST.fullmatch(text(c))]
    if day_first is None:
        _refuse_year_first(grid, column, doubtful)
        day_first = _order(grid, column, doubtful)
        if doubtful:
            said.append(f"dates have the {'day' if day_first else 'month'} first (data.day_first)")
    dates = {cell: parse_date(cell, day_first) for cell in distinct}
    if (pivot := _pivot({date.year for date in dates.values() if date})) != _PIVOT:
        dates = {cell: parse_date(cell, day_first, pivot) for cell in distinct}
    short = [date for cell, date in dates.items() if date and _has_short_year(cell, date)]
    if short:
        said.append(f"two-digit years run from {min(short).year} to {max(short).year}")
    annual = {cell: parse_year(cell) for cell, date in dates.items() if date is None}
    if any(annual.values()) and (years or len(annual) == len(dates)):
        dates |= annual
        said.append("a plain year means its last day")
    for cell, date in dates.items():
        if date is None or not 1678 < date.year < 2262:
            remedy = "Write it as YYYY-MM-DD."
            if date is None and looks_like_date(cell):
                first = "day" if day_first else "month"
                remedy = f"The other dates have the {first} first (data.day_first). {remedy}"
            complaint = f"'{text(cell)[:60]}' is not a date. {remedy}"
            raise grid.error(cells.index(cell), column, complaint)
    if said and notes is not None:
        notes.append(f"{grid.sheet.origin}: {'; '.join(said)}.")
    position = {cell: k for k, cell in enumerate(dates)}
    known = np.array([*dates.values(), None], "datetime64[D]").astype("datetime64[ns]")
    return known[[position.get(cell, -1) for cell in cells]]


def _has_short_year(cell: Any, date: datetime.date) -> bool:
    return isinstance(cell, str) and str(date.year) not in cell and not _SERIAL.match(text(cell))


def _pivot(years: set[int]) -> int:
    """A history that runs on from before 1969 does not jump to the 2060s."""
    pivot = _PIVOT
    if years & set(range(1969, 1975)):
        while earlier := years & set(range(1995 + pivot, 2000 + pivot)):
            pivot = min(earlier) - 2000
    return pivot


def _order(grid: Grid, column: int, cells: list[str]) -> bool:
    """Whether the day comes first, if the column shows it."""
    readings = [(parse_date(cell, True), parse_date(cell, False)) for cell in cells]
    if any(bool(one) != bool(other) for one, other in readings):
        return sum(bool(one) - bool(other) for one, other in readings) >= 0
    differing = [k for k, (one, other) in enumerate(readings) if one != other]
    if not differing:
        return True
    # 1/1, 2/1 ... 12/1, year after year, are months rather than twelve days of each January.
    monthly = [_is_monthly([date for date in side if date]) for side in zip(*readings, strict=True)]
    if monthly[0] != monthly[1]:
        return monthly[0]
    cell, (one, other) = cells[differing[0]], readings[differing[0]]
    raise grid.error(
        grid.cells[:, column].tolist().index(cell),
        column,
        f"'{text(cell)}' could be {one} or {other}, and no other date settles it. Set "
        "data.day_first to true or false.",
    )


def _is_monthly(dates: list[datetime.date]) -> bool:
    """The first days of months, mostly at one step, over more than a year."""
    if any(date.day != 1 for date in dates):
        return False
    months = np.unique([12 * date.year + date.month for date in dates])
    steps = np.diff(months)
    return len(steps) > 3 and steps.sum() >= 12 and (steps == steps.min()).mean() > 0.8


def _refuse_year_first(grid: Grid, column: int, cells: list[str]) -> None:
    """08/09/15, 08/09/16 ... are days of 2008 rather than one day in each of many years."""
    parts = [found for cell in cells if (found := _YEAR_LAST.fullmatch(text(cell)))]
    if len(parts) < 3 or any(len(found[1]) != 2 or len(found[4]) != 2 for found in parts):
        return
    turned = [parse_date(f"{found[4]}/{found[3]}/{found[1]}", True) for found in parts]
    others = [date for date in turned if date]
    readings = [[d for cell in cells if (d := parse_date(cell, first))] for first in (True, False)]
    readings = [dates for dates in readings if len(dates) == len(cells)]
    if len(others) < len(cells) or not readings:
        return
    dates = min(readings, key=lambda dates: max(dates) - min(dates))
    ends = all(date == _month_end(date.year, date.month) for date in dates)
    if not (ends or _is_monthly(dates)) and max(others) - min(others) < max(dates) - min(dates):
        raise grid.error(
            grid.cells[:, column].tolist().index(cells[0]),
            column,
            f"'{text(cells[0])}' could be {dates[0]} or, with the year first, {others[0]}. Write "
            "the years with four digits, or set data.day_first if the year comes last.",
        )


def read_stamps(grid: Grid, column: int, dates: Array) -> tuple[pd.DatetimeIndex, Array]:
    """Add each cell's time of day to its date, and return its offset from UTC or NaT too."""
    cells = grid.cells[:, column].tolist()
    position = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
    clocks = np.array([_clock(cell) for cell in position], "timedelta64[s]").reshape(-1, 2)
    times, offsets = clocks[[position[cell] for cell in cells]].T
    return pd.DatetimeIndex(dates + times), offsets


def _clock(cell: Any) -> tuple[int, int | None]:
    if isinstance(cell, datetime.datetime):
        offset = cell.utcoffset()
        seconds = 3600 * cell.hour + 60 * cell.minute + cell.second
        return seconds, None if offset is None else int(offset.total_seconds())
    if not (isinstance(cell, str) and ":" in cell and (found := re.search(_TIME, cell, re.I))):
        return 0, None
    hour, zone = int(found[1]), found[5]
    if found[4]:
        hour = hour % 12 + 12 * (found[4].upper() == "PM")
    seconds = min(3600 * hour + 60 * int(found[2]) + int(found[3] or 0), 86_399)
    if zone is None or zone[0] not in "+-":
        return seconds, None if zone is None else 0
    digits = zone[1:].replace(":", "")
    return seconds, int(f"{zone[0]}1") * (3600 * int(digits[:2]) + 60 * int(digits[2:] or 0))
