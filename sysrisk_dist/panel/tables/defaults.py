"""Default counts and expected default frequencies, and the periods that they cover."""

import re

import numpy as np
import pandas as pd

from sysrisk_dist.errors import InputError
from sysrisk_dist.kernels import Array
from sysrisk_dist.panel.tables import Column, Table

# Text that `dates` reads, because a DataFrame's column of dates may not hold "1981Q1".
_TIME = Column("text", "date, quarter or year", aliases=("date", "quarter", "year", "period"))
_REGION = Column("text", "region", required=False)
_INDUSTRY = Column("text", "industry", required=False)

DEFAULTS = Table(
    "defaults",
    "firms at risk and their defaults, by period",
    {
        "time": _TIME,
        "exposures": Column("number", "firms at risk", blanks=True, low=0.0, aliases=("obligors",)),
        "defaults": Column("number", "number of defaults", blanks=True, low=0.0),
        "rating": Column("text", "rating", required=False),
        "region": _REGION,
        "industry": _INDUSTRY,
    },
    known_at="time",
)

EDFS = Table(
    "edfs",
    "firms' expected default frequencies, by period",
    {
        "time": _TIME,
        "institution": Column("text", "institution", aliases=("firm", "ticker", "name", "bank")),
        "edf": Column("number", "one-year default probability", blanks=True, low=0.0, high=1.0),
        "region": _REGION,
        "industry": _INDUSTRY,
    },
    known_at="time",
)

_YEAR = re.compile(r"(\d{4})(?:[.,]0+)?")
_QUARTER = re.compile(r"Q([1-4])[-/ ]?(\d{4})|(\d{4})[-/: ]?Q([1-4])", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/M](\d\d)|[-/.](\d\d?)[-/.](\d\d?)(?:[T ].*)?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?: .*)?")


def _last_day(word: str, day_first: bool) -> pd.Timestamp | None:
    try:
        if found := _YEAR.fullmatch(word):
            day = pd.Timestamp(int(found[1]), 12, 31)
        elif found := _QUARTER.fullmatch(word):
            day = pd.Timestamp(int(found[2] or found[3]), 3 * int(found[1] or found[4]), 1)
            day += pd.offsets.MonthEnd(0)
        elif found := _YEAR_FIRST.fullmatch(word):
            year, month, *rest = (int(part) for part in found.groups() if part)
            day = pd.Timestamp(year, month, rest[0] if rest else 1)
            day = day if rest else day + pd.offsets.MonthEnd(0)
        elif found := _YEAR_LAST.fullmatch(word):
            first, second, year = map(int, found.groups())
            day = pd.Timestamp(year, *((second, first) if day_first else (first, second)))
        else:
            return None
    except ValueError:
        return None
    return day if 1700 < day.year < 2200 else None


def dates(frame: pd.DataFrame) -> Array:
    """Read a table's `time`. A year, a quarter or a month means its last day."""
    words, origin = frame["time"].map(str).str.strip(), frame.attrs["origin"]
    month_first, day_first = ({w: _last_day(w, d) for w in words.unique()} for d in (False, True))
    readings = [one for one in (month_first, day_first) if None not in one.values()]
    if not readings:
        unread = [word for word, day in month_first.items() if day is None]
        word = next((word for word in unread if day_first[word] is None), unread[0])
        raise InputError(
            f"{origin}, row {(words == word).idxmax()}: '{word}' is not a date, quarter or year. "
            "Write it as 1981-03-31, 1981Q1 or 1981."
        )
    for word in (word for word, day in readings[0].items() if day != readings[-1][word]):
        raise InputError(
            f"{origin}, row {(words == word).idxmax()}: '{word}' could have the day or the month "
            "first, and no other date settles it. Write the dates as YYYY-MM-DD."
        )
    return np.asarray(words.map(readings[0]), dtype="datetime64[ns]")
