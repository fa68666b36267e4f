"""Cells to dates. The order of day and month is decided once for a whole column."""

import calendar
import datetime
import re
from typing import Any

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.readers.grid import Grid, is_missing, text

_CLOCK = r"(?:[T ,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.]?)(\d\d|(?<=\D)\d)\2(\d\d|(?<=\D)\d){_CLOCK}", re.I)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}", re.I)
_NAMED = re.compile(
    rf"(?:[a-z]+day,? )?(?:(\d\d?)[-/. ]*([a-z]{{3,9}})|([a-z]{{3,9}})[-/. ]*(\d\d?)(?=\D))"
    rf"[-/., ]*(\d{{4}}|\d\d){_CLOCK}",
    re.I,
)
_QUARTER = re.compile(r"Q([1-4])[-/ ]?(\d{4})|(\d{4})[-/: ]?Q([1-4])", re.I)
_MONTH = re.compile(r"(\d{4})[-/M](\d\d)", re.I)
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
_MONTHS += ["september", "october", "november", "december"]
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def _year(digits: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX."""
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)


def _month_end(year: int, month: int) -> datetime.date:
    return datetime.date(year, month, calendar.monthrange(year, month)[1])


def parse_date(cell: Any, day_first: bool) -> datetime.date | None:
    """Read one cell, dropping any time of day. A month or a quarter means its last day."""
    if isinstance(cell, datetime.date):
        return cell.date() if isinstance(cell, datetime.datetime) else cell
    word = text(cell)
    try:
        if found := _YEAR_FIRST.fullmatch(word):
            return datetime.date(int(found[1]), int(found[3]), int(found[4]))
        if found := _YEAR_LAST.fullmatch(word):
            day, month = (found[1], found[3]) if day_first else (found[3], found[1])
            return datetime.date(_year(found[4]), int(month), int(day))
        if found := _NAMED.fullmatch(word):
            name = (found[2] or found[3]).lower()
            number = [full.startswith(name) for full in _MONTHS].index(True) + 1
            return datetime.date(_year(found[5]), number, int(found[1] or found[4]))
        if found := _QUARTER.fullmatch(word):
            return _month_end(int(found[2] or found[3]), 3 * int(found[1] or found[4]))
        if found := _MONTH.fullmatch(word):
            return _month_end(int(found[1]), int(found[2]))
    except ValueError:
        return None
    if _SERIAL.fullmatch(word) and 15_000 < int(word[:5]) < 70_000:
        return _EXCEL_EPOCH + datetime.timedelta(int(word[:5]))
    return None


def looks_like_date(cell: Any) -> bool:
    return bool(parse_date(cell, True) or parse_date(cell, False))


def read_dates(grid: Grid, column: int, day_first: bool | None) -> Array:
    """Return a column as datetime64[ns], NaT where a cell is empty."""
    cells = grid.cells[:, column].tolist()
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if day_first is None:
        day_first = _order(grid, column, distinct)
    dates = {cell: parse_date(cell, day_first) for cell in distinct}
    for cell, date in dates.items():
        if date is None or not 1678 < date.year < 2262:
            remedy = "Write it as YYYY-MM-DD."
            if date is None and looks_like_date(cell):
                first = "day" if day_first else "month"
                remedy = f"The other dates have the {first} first (data.day_first). {remedy}"
            raise grid.error(cells.index(cell), column, f"'{text(cell)}' is not a date. {remedy}")
    return np.array([dates.get(cell) for cell in cells], "datetime64[D]").astype("datetime64[ns]")


def _order(grid: Grid, column: int, cells: list[Any]) -> bool:
    """Whether the day comes first, if any cell shows it."""
    doubtful = [
        cell for cell in cells if isinstance(cell, str) and _YEAR_LAST.fullmatch(text(cell))
    ]
    readings = [(parse_date(cell, True), parse_date(cell, False)) for cell in doubtful]
    votes = sum(bool(day_first) - bool(month_first) for day_first, month_first in readings)
    for cell, (day_first, month_first) in zip(doubtful, readings, strict=True):
        if votes == 0 and day_first and month_first and day_first != month_first:
            raise grid.error(
                grid.cells[:, column].tolist().index(cell),
                column,
                f"'{text(cell)}' could be {day_first} or {month_first}, and no other date settles "
                "it. Set data.day_first to true or false.",
            )
    return votes >= 0
