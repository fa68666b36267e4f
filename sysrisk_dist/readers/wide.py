"""Read a table with a row per date and a column per series."""

import pandas as pd

from sysrisk_dist.errors import InputError
from sysrisk_dist.panel.variables import plain
from sysrisk_dist.readers.dates import looks_like_date, read_dates
from sysrisk_dist.readers.grid import Grid, cut, is_missing, text
from sysrisk_dist.readers.numbers import looks_numeric, read_numbers
from sysrisk_dist.readers.sheets import Dialect, Sheet

_DATE_HEADINGS = ("date", "dates", "time", "datetime", "datum", "observationdate")


def read_wide(sheet: Sheet, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    """Find the header and the dates, and read the numbers. What is skipped goes into `notes`."""
    grid, date_column = _locate(sheet, notes)
    columns = []
    for column, name in enumerate(grid.header):
        if column == date_column:
            continue
        if name:
            columns.append(column)
        elif filled := [i for i, cell in enumerate(grid.cells[:, column]) if not is_missing(cell)]:
            if column > date_column and any(map(looks_numeric, grid.cells[filled, column])):
                raise grid.error(
                    filled[0], column, "a value under no heading. Name the column or empty it."
                )
            notes.append(f"{sheet.origin}: left out column {column + 1}, which has no heading.")
    if not columns:
        raise InputError(f"{sheet.origin} has only dates. Add a column per firm.")
    names = pd.Index([grid.header[column] for column in columns])
    if names.has_duplicates:
        twice = names[names.duplicated()][0]
        where = " and ".join(str(c + 1) for c in columns if grid.header[c] == twice)
        raise InputError(
            f"{sheet.origin}, columns {where}: duplicate name '{twice}'. Rename or remove one."
        )
    dates = pd.DatetimeIndex(read_dates(grid, date_column, dialect.day_first))
    if dates.hasnans:
        row = int(dates.isna().argmax())
        raise grid.error(row, date_column, "values without a date. Add it or remove the row.")
    if dates.has_duplicates:
        twice = dates[dates.duplicated()][0]
        first, second = grid.lines[dates == twice][:2]
        raise InputError(
            f"{sheet.origin}, rows {first} and {second}: duplicate date {twice.date()}. Keep one "
            "row per date, with a column per firm."
        )
    return pd.DataFrame(read_numbers(grid, columns, dialect.decimal), dates, names)


def _locate(sheet: Sheet, notes: list[str]) -> tuple[Grid, int]:
    rows = sheet.rows
    filled = [i for i, row in enumerate(rows) if any(map(text, row))]
    header, column = _header(sheet, filled)
    body = [i for i in filled if i > header]

    def is_note(i: int) -> bool:
        label = rows[i][column] if column < len(rows[i]) else ""
        others = rows[i][:column] + rows[i][column + 1 :]
        labelled = text(label).endswith(":")  # Such as FRED-MD's row of transform codes.
        return not looks_like_date(label) and (labelled or not any(map(looks_numeric, others)))

    start, stop = 0, len(body)
    while start < stop and is_note(body[start]):
        start += 1
    while start < stop and is_note(body[stop - 1]):
        stop -= 1
    if start == stop:
        raise InputError(f"{sheet.origin} has a header but no data. Add a row per date.")
    if skipped := [i for i in filled if i < header] + body[:start] + body[stop:]:
        numbers = ", ".join(str(i + 1) for i in skipped[:10])
        notes.append(f"{sheet.origin}: left out rows {numbers} as titles or notes.")
    return cut(sheet, header, body[start:stop]), column


def _header(sheet: Sheet, filled: list[int]) -> tuple[int, int]:
    """Return the header's row and the dates' column."""
    rows = sheet.rows

    def width(i: int) -> int:
        return sum(bool(text(cell)) for cell in rows[i])

    def has_date(i: int, column: int) -> bool:
        return column < len(rows[i]) and looks_like_date(rows[i][column])

    top = filled[:50]
    for position, i in enumerate(top):
        for column, cell in enumerate(rows[i]):
            named = plain(cell) in _DATE_HEADINGS and width(i) > 1
            below = filled[position + 1 : position + 5]
            if (
                named
                and width(i) >= max(map(width, top[:position]), default=0)
                and any(has_date(j, column) for j in below)
                and width(i) >= width(below[-1]) - 1
            ):
                return i, column
    for position, i in enumerate(top):
        column = next(c for c, cell in enumerate(rows[i]) if text(cell))
        if has_date(i, column) and any(
            looks_numeric(c) or is_missing(c) for c in rows[i][column + 1 :]
        ):
            if position == 0:
                if width(i) == 1:
                    continue
                raise InputError(
                    f"{sheet.origin}, row {i + 1}: data comes before any header. Add a first row "
                    "with 'Date' and the firms' names."
                )
            # A row of numbers under a broken date is no header: words count first.
            words = [
                sum(bool(text(c)) and not looks_numeric(c) for c in rows[j]) for j in top[:position]
            ]
            widest = max(range(position), key=lambda k: (width(top[k]) > 1, words[k], k))
            return top[widest], column
    raise InputError(
        f"{sheet.origin}: found no column of dates. Put them first, as YYYY-MM-DD, under the "
        "heading 'Date'."
    )
