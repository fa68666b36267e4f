"""Read a table of dated values in any layout, as one frame of dates by names per variable.

wide        a column per firm
long        a column that names the firm, and a column per variable, or `variable` and `value`
one firm    a column per variable, as Yahoo saves it; the file's name is the firm's
two rows    yfinance's header: the variable above the ticker, or below it
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sysrisk_dist.errors import InputError, listing
from sysrisk_dist.kernels import Array
from sysrisk_dist.panel.align import trading_days
from sysrisk_dist.panel.variables import FIRM, VARIABLES, plain
from sysrisk_dist.readers import headings
from sysrisk_dist.readers.dates import looks_like_date, read_dates, read_stamps
from sysrisk_dist.readers.grid import is_missing, text
from sysrisk_dist.readers.limits import check_cells
from sysrisk_dist.readers.locate import locate
from sysrisk_dist.readers.numbers import looks_numeric, read_numbers
from sysrisk_dist.readers.sheets import Sheet
from sysrisk_dist.readers.spec import DataOptions

_CRSP_LETTERS = frozenset(prefix + letter for letter in "ABCDEPST" for prefix in ("", "."))
_CRSP_NUMBERS = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_REMARKS = ("remark", "remarks", "comment", "comments", "note", "notes", "source", "weekday")
_LABELS = ("variable", "field", "item", "indicator", "series")


@dataclass
class Series:
    """What one table holds. Under None are values that no heading assigns to a variable."""

    frames: dict[str | None, pd.DataFrame] = field(default_factory=dict)
    sectors: dict[str, str] = field(default_factory=dict)
    is_macro: bool = False  # Laid out as FRED's downloads are.


def read_series(sheet: Sheet, key: str | None, options: DataOptions, notes: list[str]) -> Series:
    """`key` is the variable that the table is known to hold, if any."""
    return _Table(sheet, key, options, notes).read()


class _Table:
    def __init__(self, sheet: Sheet, key: str | None, options: DataOptions, notes: list[str]):
        self.key, self.options, self.notes = key, options, notes
        # The user's names are for the tables of firms; a macro series beside them has its own.
        of_firms = key is None or VARIABLES[key].dims == FIRM
        self.mapping = options.columns.get("panel", {}) if of_firms else {}
        self.of_firms = of_firms
        self.located = locate(sheet, self._heading_of_dates(sheet), notes)
        self.grid, self.origin = self.located.grid, self.located.grid.sheet.origin
        self.columns = self._named_columns()
        self.stamps, self.days = self._dates()

    def _heading_of_dates(self, sheet: Sheet) -> str | None:
        name = self.mapping.get("date")
        if name is None or self.key is None:
            return name
        cells = (cell for row in sheet.rows[:100] for cell in row if isinstance(cell, str))
        return name if plain(name) in map(plain, cells) else None

    def _say(self, line: str) -> None:
        self.notes.append(f"{self.origin}: {line}")

    def _named_columns(self) -> list[int]:
        grid, dates = self.grid, self.located.dates
        for column in (c for c, name in enumerate(grid.header) if not name and c != dates):
            filled = [i for i, cell in enumerate(grid.cells[:, column]) if not is_missing(cell)]
            if column > dates and any(map(looks_numeric, grid.cells[filled, column])):
                quote = f" Quote cells that hold '{grid.sheet.delimiter}'." * bool(
                    grid.sheet.delimiter
                )
                complaint = f"a value under no heading. Name the column or empty it.{quote}"
                raise grid.error(filled[0], column, complaint)
            if filled:
                self._say(f"left out column {column + 1}, which has no heading.")
        columns = [c for c, name in enumerate(grid.header) if name and c != dates]
        if not columns:
            raise InputError(f"{self.origin} has only dates. Add a column per firm.")
        return columns

    def _dates(self) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """Each row's stamp as written, and the day that it stands for."""
        grid, column = self.grid, self.located.dates
        dates = read_dates(grid, column, self.options.day_first, self.notes, years=False)
        for row in np.flatnonzero(np.isnat(dates))[:1]:
            raise grid.error(row, column, "values without a date. Add it or remove the row.")
        stamps, offsets = read_stamps(grid, column, dates)
        zoned = ~np.isnat(offsets)
        if self.options.time_zone:
            instants = (stamps - offsets).tz_localize("UTC").tz_convert(self.options.time_zone)
            return stamps, stamps.where(~zoned, instants.tz_localize(None)).normalize()
        if (offsets[zoned] != np.timedelta64(0, "s")).any():
            return stamps, stamps.normalize()  # The exchange's own clock.
        days, rule = trading_days(stamps, utc=bool(zoned.any()))
        if rule:
            self._say(f"{rule} To date them otherwise, set data.time_zone.")
        return stamps, days

    def _find(self, names: Sequence[str]) -> int | None:
        found = (c for name in map(plain, names) for c in self._headed.get(name, ()))
        return next((c for c in found if c in self.columns), None)

    @cached_property
    def _headed(self) -> dict[str, list[int]]:
        """The columns under each heading."""
        places: dict[str, list[int]] = {}
        for column, name in enumerate(self.grid.header):
            places.setdefault(plain(name), []).append(column)
        return places

    def _numbers(self, columns: list[int]) -> Array:
        values = read_numbers(self.grid, columns, self.options.decimal, _CRSP_LETTERS)
        rows, at = np.nonzero(np.isnan(values))
        marks = set(self.grid.cells[rows, np.array(columns)[at]].tolist())
        if codes := sorted({str(mark).strip() for mark in marks} & _CRSP_LETTERS):
            self._say(f"the letters {listing(codes)} count as missing, as in CRSP.")
        return values

    def read(self) -> Series:
        header = self.grid.header
        if self.located.fields is not None:
            return self._quotes(self.located.fields, header)
        if self.key is None:
            for key, name in self.mapping.items():
                if key != "date" and self._find([name]) is None:
                    raise InputError(
                        f"{self.origin}: no column '{name}' (data.columns.panel.{key}) among "
                        f"{listing(filter(None, header), 12)}."
                    )
        if (firm := self._firm_column()) is not None:
            return self._long(firm)
        names = [header[column] for column in self.columns]
        found = headings.fields_among(names, self.mapping)
        known = sum(plain(name) in {*found.values(), *headings.QUOTES} for name in names)
        mapped = found.keys() & self.mapping.keys()
        # LOW and RF are tickers too, so most headings must be those of variables.
        of_a_firm = any(VARIABLES[key].dims == FIRM for key in found)
        if self.of_firms and of_a_firm and (mapped or 2 * known > len(names)):
            firm_name = text(re.sub(r"[ _-]+prices?$", "", self.grid.sheet.name, flags=re.I))
            if self.key is None or self.key in found:
                return self._quotes(header, [firm_name] * len(header))
        return self._wide()

    def _wide(self) -> Series:
        grid = self.grid
        for column in [c for c in self.columns if plain(grid.header[c]) in _REMARKS]:
            if len(self.columns) > 1 and not any(map(looks_numeric, grid.cells[:, column])):
                self._say(f"left out the column '{grid.header[column]}', which has no numbers.")
                self.columns.remove(column)
        names = [grid.header[column] for column in self.columns]
        for column in self.columns:
            if plain(grid.header[column]) in headings.DATES[:3] and any(
                map(looks_like_date, grid.cells[:5, column])
            ):
                raise grid.error(0, column, "a second column of dates. Keep one for all firms.")
        self._refuse_twins(self.columns, grid.header)
        lone = len(names) == 1 and plain(names[0]) in ("value", plain(grid.sheet.name))
        if lone and grid.sheet.delimiter and plain(names[0]) == "value":
            names = [grid.sheet.name]
        heading = grid.header[self.located.dates]
        is_macro = heading in ("sasdate", "observation_date") or (
            lone and (heading == "DATE" or plain(grid.header[self.columns[0]]) == "value")
        )
        frame = self._by_day(self._numbers(self.columns), names)
        return Series({None: frame}, is_macro=is_macro)

    def _refuse_twins(self, columns: list[int], names: list[str]) -> None:
        index = pd.Index([names[column] for column in columns])
        for twice in index[index.duplicated()][:1]:
            where = " and ".join(str(c + 1) for c in columns if names[c] == twice)
            raise InputError(
                f"{self.origin}, columns {where}: duplicate name '{twice}'. Rename or remove one."
            )

    def _by_day(self, values: Array, names: list[str]) -> pd.DataFrame:
        """Join the rows of one day, if they are those of different exchanges."""
        frame = pd.DataFrame(values, self.days, pd.Index(names, dtype=object))
        if not self.days.has_duplicates:
            return frame
        crowded = frame.groupby(level=0).count().max(axis=1) > 1
        twice = self.days[self.stamps.duplicated()].append(crowded.index[crowded.to_numpy()])
        for day in twice[:1]:
            first, second = self.grid.lines[self.days == day][:2]
            raise InputError(
                f"{self.origin}, rows {first} and {second}: duplicate date {day.date()}. Keep one "
                "row per date or, if a column names the firm, set data.columns.panel.institution."
            )
        self._say("joined the rows that different exchanges have for one day.")
        return frame.groupby(level=0).first()

    def _fields(self, labels: list[str]) -> dict[str, str]:
        """The variables to take among `labels`, and a note of what is taken for what."""
        found = headings.fields_among(labels, self.mapping)
        spelled = {plain(label): label for label in labels}
        if found:
            taken = ", ".join(f"'{spelled[name]}' as {key}" for key, name in found.items())
            rest = [label for name, label in spelled.items() if name not in found.values()]
            self._say(f"read {taken}" + f"; left out {listing(rest)}" * bool(rest) + ".")
        return found

    def _quotes(self, fields: list[str], firms: list[str]) -> Series:
        series = Series()
        found = self._fields([fields[column] for column in self.columns])
        if not found:
            raise InputError(f"{self.origin} has no column of closing prices. Add 'Adj Close'.")
        chosen = {
            key: [column for column in self.columns if plain(fields[column]) == name]
            for key, name in found.items()
        }
        every = [column for columns in chosen.values() for column in columns]
        values = self._numbers(every)
        for key, columns in chosen.items():
            self._refuse_twins(columns, firms if self.located.fields else fields)
            part = values[:, [every.index(column) for column in columns]]
            frame = self._by_day(part, [firms[column] for column in columns])
            series.frames[key] = self._tidied(key, found[key], frame)
        return series

    def _tidied(self, key: str, heading: str, frame: pd.DataFrame) -> pd.DataFrame:
        if heading in headings.CRSP_PRICES and (frame < 0.0).any(axis=None):
            self._say("a negative price is CRSP's mark of a bid-ask average: its sign is dropped.")
            frame = frame.abs()
        # Quarterly figures among daily rows must not pass for a daily series with gaps.
        sparse = VARIABLES[key].timing != "flow" and frame.notna().any(axis=None)
        return frame.dropna(how="all") if sparse else frame

    def _firm_column(self) -> int | None:
        own = self.mapping.get("institution")
        if own and (column := self._find([own])) is not None:
            return column
        repeats = 3 * self.stamps.nunique() <= 2 * len(self.stamps)

        def is_text(column: int) -> bool:
            cells = [cell for cell in self.grid.cells[:50, column] if cell != ""]
            return bool(cells) and not any(map(looks_numeric, cells))

        if len(self.columns) < 2:
            return None
        for name in (*headings.FIRMS, *_LABELS):
            column = self._find([name])
            if column is not None and (is_text(column) or repeats or name in ("permno", "gvkey")):
                return column
        texts = [
            column
            for column in (self.columns if repeats else [])
            if is_text(column) and not all(map(is_missing, self.grid.cells[:50, column]))
        ]
        return texts[0] if len(texts) == 1 else None

    def _long(self, firm: int) -> Series:
        grid, series = self.grid, Series()
        firms = grid.names(firm)
        for row in np.flatnonzero(firms == "")[:1]:
            raise grid.error(row, firm, "values without a name. Add it or remove the row.")
        self._say(f"a row per date and '{grid.header[firm]}' (data.columns.panel.institution).")
        self._refuse_twins(self.columns, grid.header)
        self.columns.remove(firm)
        if (sector := self._find([self.mapping.get("sector", "sector")])) is not None:
            pairs = zip(firms, grid.names(sector), strict=True)
            series.sectors = {name: label for name, label in pairs if label}
            self.columns.remove(sector)
        label, value = self._find(_LABELS), self._find(["value"])
        everywhere = np.arange(len(firms))
        if label is not None and value is not None:
            labels, values = grid.names(label), self._numbers([value])[:, 0]
            spellings = list(dict.fromkeys(labels))
            for key, name in self._fields(spellings).items():
                rows = everywhere[np.isin(labels, [s for s in spellings if plain(s) == name])]
                series.frames[key] = self._pivot(key, name, firms, rows, values[rows])
        elif found := self._fields([grid.header[column] for column in self.columns]):
            columns = [c for name in found.values() if (c := self._find([name])) is not None]
            for (key, name), values in zip(found.items(), self._numbers(columns).T, strict=True):
                series.frames[key] = self._pivot(key, name, firms, everywhere, values)
        elif value is not None or len(self.columns) == 1:
            values = self._numbers([self.columns[0] if value is None else value])[:, 0]
            series.frames[None] = self._pivot(None, "", firms, everywhere, values)
        if not series.frames:
            raise InputError(
                f"{self.origin}: no column among {listing(grid.header[c] for c in self.columns)} "
                f"is named after a variable. Set data.columns.panel.{self.key or 'prices'} = "
                '"ITS NAME".'
            )
        return series

    def _pivot(
        self, key: str | None, heading: str, firms: Array, rows: Array, values: Array
    ) -> pd.DataFrame:
        across, names = pd.factorize(firms[rows])
        down, days = pd.factorize(self.days[rows], sort=True)
        check_cells(f"{self.origin}, as dates by firms,", len(days), len(names))
        cells = pd.Index(down * len(names) + across)
        for k in np.flatnonzero(cells.duplicated())[:1]:
            first, second = self.grid.lines[rows[cells == cells[k]]][:2]
            raise InputError(
                f"{self.origin}, rows {first} and {second}: duplicate date "
                f"{days[down[k]].date()} for '{names[across[k]]}'. Keep one of the two."
            )
        table = np.full((len(days), len(names)), np.nan)
        table[down, across] = values
        frame = pd.DataFrame(table, days, pd.Index(names, dtype=object))
        if key is None:
            return frame
        if VARIABLES[key].dims != FIRM:
            for day in frame.index[frame.max(axis=1) > frame.min(axis=1)][:1]:
                raise InputError(
                    f"{self.origin}: {key} differs between firms on {day.date()}. Give one value "
                    "per date."
                )
            frame = frame.max(axis=1).to_frame(key)
        return self._tidied(key, heading, frame)


def without_crsp_codes(returns: pd.DataFrame, origin: str, notes: list[str]) -> pd.DataFrame:
    """-66, -77, -88 and -99 are missing returns, where no other return is below -1."""
    values = returns.to_numpy()
    coded = np.isin(values, _CRSP_NUMBERS)
    if not coded.any() or (values[~coded] < -1.0).any():
        return returns
    codes = listing(f"{code:g}" for code in np.unique(values[coded]))
    notes.append(f"{origin}: returns of {codes} count as missing, as in CRSP.")
    return returns.mask(coded)
