"""Countries' indicators and crises, in the layouts in which they are published."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import InputError, listing, suggest
from sysrisk_dist.kernels import Array
from sysrisk_dist.panel.countries import spelling
from sysrisk_dist.panel.tables import Column, Table, has_table, pack, records
from sysrisk_dist.panel.tables.macro import BANKING_CRISES, COUNTRY_INDICATORS
from sysrisk_dist.panel.variables import plain
from sysrisk_dist.readers.dates import looks_like_date, parse_year, read_dates
from sysrisk_dist.readers.grid import Grid, text
from sysrisk_dist.readers.numbers import looks_numeric, read_numbers
from sysrisk_dist.readers.records import locate_records, read_records
from sysrisk_dist.readers.sheets import Dialect, Sheet

_TOP = 100  # Rows in which a header is looked for.
_KEYS = 40  # Columns in which the codes of a download are looked for.
# The IMF's "1994 5/", and the usual stars, daggers and raised digits.
_FOOTNOTE = re.compile(r"(?<=\S)(?:\s\d{1,2}/,?|\s?[*†‡¹²³⁴-⁹]){1,6}$")
_OPEN_END = ("…", "ongoing")


@dataclass(frozen=True)
class _Download:
    """A data set of the BIS in its column format: a row per series, and a column per quarter."""

    indicator: str
    meaning: str
    country: str
    codes: dict[str, str]  # What marks the rows to read.


_BIS = (
    _Download("credit_to_gdp", "ratios of credit to GDP", "BORROWERS_CTY", {"CG_DTYPE": "A"}),
    _Download(
        "property_prices", "real price indices", "REF_AREA", {"VALUE": "R", "UNIT_MEASURE": "628"}
    ),
)


def _download(sheet: Sheet) -> _Download | None:
    for row in sheet.rows[:_TOP]:
        names = set(map(plain, row[:_KEYS]))
        for download in _BIS:
            if names >= set(map(plain, [download.country, *download.codes])):
                return download
    return None


def is_bis_download(sheet: Sheet) -> bool:
    return _download(sheet) is not None


def read_indicators(
    sheet: Sheet, mapping: dict[str, str], dialect: Dialect, notes: list[str]
) -> xr.Dataset:
    """Read a download of the BIS, a row per value, or a column per indicator."""
    if download := _download(sheet):
        return _read_download(sheet, download, dialect, notes)
    columns = COUNTRY_INDICATORS.columns
    loose = {key: replace(columns[key], required=False) for key in ("indicator", "value")}
    table = replace(COUNTRY_INDICATORS, columns=columns | loose)
    grid, found = locate_records(sheet, table, mapping, [])
    if loose.keys() & found.keys():
        return read_records(sheet, COUNTRY_INDICATORS, mapping, dialect, notes)
    grid, found = locate_records(sheet, table, mapping, notes)
    others = [k for k, name in enumerate(grid.header) if name and k not in found.values()]
    numeric = [k for k in others if any(map(looks_numeric, grid.cells[:, k]))]
    if not numeric:
        raise InputError(
            f"{sheet.origin}: no column holds numbers. Add the columns 'indicator' and 'value', "
            "or a column per indicator."
        )
    notes.append(f"{sheet.origin}: the indicators are {listing(grid.header[k] for k in numeric)}.")
    if rest := [grid.header[k] for k in others if k not in numeric]:
        notes.append(f"{sheet.origin}: left out {listing(rest)}, which hold no numbers.")
    labels = {
        "date": read_dates(grid, found["date"], dialect.day_first, notes)[:, None],
        "country": grid.names(found["country"])[:, None],
        "indicator": np.array([grid.header[k] for k in numeric], dtype=object),
    }
    return _cell_by_cell(grid, numeric, labels, dialect)


def _read_download(
    sheet: Sheet, download: _Download, dialect: Dialect, notes: list[str]
) -> xr.Dataset:
    keys = {name: Column("text", name) for name in (download.country, *download.codes)}
    sheet = replace(sheet, rows=[*map(_without_twin, sheet.rows[:_TOP]), *sheet.rows[_TOP:]])
    grid, found = locate_records(sheet, replace(COUNTRY_INDICATORS, columns=keys), {}, notes)
    dated = [k for k, name in enumerate(grid.header) if looks_like_date(name) or parse_year(name)]
    if not dated:
        raise InputError(
            f"{sheet.origin}: no heading is a date. Download the BIS's column format (csv_col)."
        )
    for k, name in enumerate(grid.header):
        if name and k not in dated and (dated[0] < k < dated[-1] or name[0].isdigit()):
            raise InputError(
                f"{sheet.origin}, column {k + 1}: the heading '{name}' is not a date. "
                "Write it as 2007-Q4."
            )
    wanted = np.ones(len(grid.cells), bool)
    for key, code in download.codes.items():
        wanted &= np.isin(grid.names(found[key]), [code, f"{code}.0"])
    marks = " and ".join(f"{key} {code}" for key, code in download.codes.items())
    if not wanted.any():
        raise InputError(
            f"{sheet.origin}: no row has {marks}, the {download.meaning}. Download those too."
        )
    countries = grid.names(found[download.country])
    notes.append(
        f"{sheet.origin}: read the {wanted.sum()} {download.meaning} ({marks}) as "
        f"{download.indicator}, and left out {(~wanted).sum()} other rows."
    )
    if lacking := sorted(set(countries) - set(countries[wanted])):
        notes.append(f"Warning: {sheet.origin} has no {download.meaning} for {', '.join(lacking)}.")
    header = np.array([grid.header[k] for k in dated], dtype=object)[:, None]
    turned = replace(sheet, origin=f"{sheet.origin} (headings as rows)")
    labels = {
        "date": read_dates(Grid(turned, [""], header, np.add(dated, 1)), 0, dialect.day_first),
        "country": countries[wanted, None],
        "indicator": np.array(download.indicator, dtype=object),
    }
    grid = replace(grid, cells=grid.cells[wanted], lines=grid.lines[wanted])
    return _cell_by_cell(grid, dated, labels, dialect)


def _without_twin(row: list[Any]) -> list[Any]:
    """The BIS heads a column of codes VALUE, and the words for them beside it Value."""
    for k in range(1, min(len(row), _KEYS)):
        if plain(row[k - 1]) == plain(row[k]) == "value":
            words = k - 1 if row[k] == "VALUE" != row[k - 1] else k
            return [*row[:words], "Meaning of VALUE", *row[words + 1 :]]
    return row


def _cell_by_cell(
    grid: Grid, columns: list[int], labels: dict[str, Array], dialect: Dialect
) -> xr.Dataset:
    """Make a record of each filled cell, labelled with its place for later messages."""
    values = read_numbers(grid, columns, dialect.decimal)
    kept = ~np.isnan(values)
    kept[~kept.any(axis=1), 0] = True  # So that a country without any value is still reported.
    places = [f"{grid.lines[i]}, column '{grid.header[columns[j]]}'" for i, j in np.argwhere(kept)]
    frame = pd.DataFrame(
        {key: np.broadcast_to(cells, kept.shape)[kept] for key, cells in labels.items()},
        index=_distinct(places),
    )
    return pack(COUNTRY_INDICATORS, frame.assign(value=values[kept]), grid.sheet.origin)


def _distinct(places: list[str]) -> pd.Index:
    """A repeated heading or file repeats a place, but the labels of a dimension must differ."""
    index = pd.Index(places, dtype=object)
    if index.is_unique:
        return index
    counts = index.to_series().groupby(level=0).cumcount()
    return pd.Index([f"{at} (repeat {n})" if n else at for at, n in counts.items()], dtype=object)


def _unmarked(cell: Any) -> Any:
    return _FOOTNOTE.sub("", text(cell)) if isinstance(cell, str) else cell


def crisis_sheets(sheets: list[Sheet], mapping: dict[str, str]) -> list[Sheet]:
    """The sheets whose header has the most columns of a list of crises."""

    def columns(sheet: Sheet) -> int:
        headers = ([text(_unmarked(cell)) for cell in row] for row in sheet.rows[:_TOP])
        return max(len(BANKING_CRISES.match(header, mapping)) for header in headers)

    counts = list(map(columns, sheets))
    return [sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts)]


def read_crises(
    sheet: Sheet, mapping: dict[str, str], dialect: Dialect, notes: list[str]
) -> xr.Dataset:
    """Read a list of crises whose cells may carry footnote marks."""
    rows = [
        ["" if text(cell).casefold() in _OPEN_END else _unmarked(cell) for cell in row]
        for row in sheet.rows
    ]
    grid, found = locate_records(replace(sheet, rows=rows), BANKING_CRISES, mapping, notes)
    marked = sum(
        bool(_FOOTNOTE.search(text(cell)))
        for line in grid.lines
        for k, cell in enumerate(sheet.rows[line - 1])
        if k in found.values()
    )
    if marked:
        notes.append(
            f"{sheet.origin}: dropped the footnote marks of {marked} cells. Every row counts as a "
            "crisis, whatever its footnote says."
        )
    frame = pd.DataFrame({"country": grid.names(found["country"])}, index=grid.lines)
    for key in found.keys() - {"country"}:
        frame[key] = read_dates(grid, found[key], dialect.day_first)
    # Elsewhere a period means its last day, which would count a crisis's first months as warning.
    yearly = np.array([bool(parse_year(cell)) for cell in grid.cells[:, found["start"]]])
    starts = frame["start"].to_numpy()
    frame["start"] = np.where(
        yearly, starts.astype("datetime64[Y]"), starts.astype("datetime64[M]")
    ).astype("datetime64[ns]")
    if yearly.any():
        notes.append(f"{sheet.origin}: a crisis dated by years runs from January to December.")
    return pack(BANKING_CRISES, frame, sheet.origin)


def combined(tables: list[xr.Dataset], names: dict[str, str]) -> list[xr.Dataset]:
    """Join the files of indicators into one table, and give countries the user's `names`."""
    key = COUNTRY_INDICATORS.name
    parts = [records(table, key) for table in tables if has_table(table, key)]
    if len(parts) > 1:
        places = [f"{row} of {part.attrs['origin']}" for part in parts for row in part.index]
        frame = pd.concat(parts).set_axis(_distinct(places))
        tables = [table for table in tables if not has_table(table, key)]
        tables.append(pack(COUNTRY_INDICATORS, frame, f"data.{key}"))
    if not names:
        return tables
    new, seen = {spelling(old): name for old, name in names.items()}, set[str]()

    def renamed(packed: xr.Dataset, table: Table) -> xr.Dataset:
        if not has_table(packed, table.name):
            return packed
        frame = records(packed, table.name)
        given = {name: new.get(spelling(name), name) for name in frame["country"].unique()}
        seen.update(given)
        return pack(table, frame.assign(country=frame["country"].map(given)), frame.attrs["origin"])

    tables = [renamed(renamed(table, COUNTRY_INDICATORS), BANKING_CRISES) for table in tables]
    for name in names:
        if spelling(name) not in map(spelling, seen):
            raise InputError(
                f"data.country_names: no indicator or crisis has the country '{name}'. Remove "
                f"it. {suggest(name, sorted(seen))}"
            )
    return tables
