"""Read a list of records, such as events or exposures, by the names of its columns."""

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.errors import InputError
from sysrisk_dist.kernels import Array
from sysrisk_dist.panel.tables import Table, pack
from sysrisk_dist.readers.dates import looks_like_date, read_dates
from sysrisk_dist.readers.grid import Grid, cut, is_missing, text
from sysrisk_dist.readers.numbers import looks_numeric, read_numbers
from sysrisk_dist.readers.sheets import Dialect, Sheet

_FLAGS = dict.fromkeys(["1", "1.0", "true", "yes", "y", "t"], 1.0)
_FLAGS |= dict.fromkeys(["0", "0.0", "false", "no", "n", "f"], 0.0)


def read_records(
    sheet: Sheet, table: Table, mapping: dict[str, str], dialect: Dialect, notes: list[str]
) -> xr.Dataset:
    """Read the columns that `table` declares. `mapping` holds the user's own names for them."""
    rows = sheet.rows
    filled = [i for i, row in enumerate(rows) if any(map(text, row))]
    headers = {i: [text(cell) for cell in rows[i]] for i in filled[:50]}
    header = max(headers, key=lambda i: (len(table.match(headers[i], mapping)), -i))
    found = table.require(headers[header], mapping, sheet.origin)
    body = [i for i in filled if i > header]
    while body and len(found) > 1 and _is_note(rows[body[-1]], body[-1] - 1 not in filled[-60:]):
        notes.append(f"{sheet.origin}: left out row {body.pop() + 1} as a note.")
    if not body:
        raise InputError(f"{sheet.origin} has a header but no data. Add a row per record.")
    grid = cut(sheet, header, body)
    for column in range(len(rows[header]), len(grid.header) if sheet.delimiter else 0):
        for row in np.flatnonzero(grid.cells[:, column] != "")[:1]:
            raise grid.error(
                row, column, f"more cells than headings. Quote cells that hold '{sheet.delimiter}'."
            )
    numeric = [key for key in found if table.columns[key].kind == "number"]
    numbers = read_numbers(grid, [found[key] for key in numeric], dialect.decimal)
    frame = pd.DataFrame(numbers, index=grid.lines, columns=numeric)
    for key, column in found.items():
        kind = table.columns[key].kind
        if kind == "date":
            frame[key] = read_dates(grid, column, dialect.day_first)
        elif kind == "flag":
            frame[key] = _flags(grid, column)
        elif kind == "text":
            names = {cell: text(cell) for cell in set(grid.cells[:, column])}
            frame[key] = [names[cell] for cell in grid.cells[:, column]]
    return pack(table, frame, sheet.origin)


def _is_note(row: list[object], set_apart: bool) -> bool:
    """One cell of words at the foot: a sentence, or anything after an empty row."""
    cells = [text(cell) for cell in row if text(cell)]
    if len(cells) != 1 or looks_numeric(cells[0]) or looks_like_date(cells[0]):
        return False
    return set_apart or ":" in cells[0] or cells[0].count(" ") > 3


def _flags(grid: Grid, column: int) -> Array:
    flags = np.full(len(grid.cells), np.nan)
    for row, cell in enumerate(grid.cells[:, column]):
        if not is_missing(cell):
            if text(cell).casefold() not in _FLAGS:
                raise grid.error(row, column, f"'{cell}' is neither yes nor no. Write 1 or 0.")
            flags[row] = _FLAGS[text(cell).casefold()]
    return flags
