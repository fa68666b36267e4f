"""Find a table of dated rows in a sheet: its header, its dates, and what is only notes."""

from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from typing import Any

from sysrisk_dist.errors import InputError
from sysrisk_dist.panel.variables import plain
from sysrisk_dist.readers.dates import looks_like_date, parse_year
from sysrisk_dist.readers.grid import (
    Grid,
    cut,
    filled_rows,
    is_missing,
    tell_skipped,
    text,
    without_margin,
)
from sysrisk_dist.readers.headings import DATES, QUOTES
from sysrisk_dist.readers.numbers import looks_numeric
from sysrisk_dist.readers.sheets import Sheet

_TOP = 100  # Filled rows in which a header is looked for.
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average", "min", "max", "count")


@dataclass(frozen=True)
class Located:
    grid: Grid
    dates: int  # The column.
    fields: list[str] | None  # Under a header of two rows, what each column holds of its firm.


def locate(sheet: Sheet, heading: str | None, notes: list[str]) -> Located:
    """`heading` is the user's own name of the dates. What is skipped goes into `notes`."""
    sheet = _upright(sheet, notes)
    filled = filled_rows(sheet)
    header, column = _header(sheet, filled, heading)
    fields, used = None, {header}
    if stacked := _two_rows(sheet, filled, column):
        header, names, fields = stacked
        used = {header - 1, header, header + 1}
        sheet = replace(sheet, rows=[*sheet.rows[:header], names, *sheet.rows[header + 1 :]])
    sheet = without_margin(_with_corner(sheet, filled, header, column), header, notes)
    filled = filled_rows(sheet)
    body = _body(sheet, [i for i in filled if i > header], header, column)
    if not body:
        raise InputError(f"{sheet.origin} has a header but no data. Add a row per date.")
    tell_skipped(sheet, list(set(filled) - set(body) - used), notes)
    grid = cut(sheet, header, body)
    width = max(c for c, name in enumerate(sheet.rows[header]) if text(name)) + 1
    if short := [i + 1 for i in body if len(sheet.rows[i]) < width]:
        notes.append(
            f"Warning: {sheet.origin}: {len(short):,} rows, from row {short[0]}, have fewer cells "
            "than the header. Their last columns count as empty."
        )
    return Located(grid, column, fields)


def _at(row: list[Any], column: int) -> Any:
    return row[column] if column < len(row) else ""


def _is_spelled_date(cell: Any) -> bool:
    """A date that could not be a price or a firm's number."""
    return looks_like_date(cell) and (not looks_numeric(cell) or len(text(cell)) == 8)


def _upright(sheet: Sheet, notes: list[str]) -> Sheet:
    """Turn a table whose dates run across."""
    rows = [row for row in sheet.rows[:_TOP] if any(map(text, row))]
    for row, following in pairwise(rows):
        cells = [cell for cell in row if text(cell)]
        if cells and looks_like_date(cells[0]) and any(map(looks_numeric, cells[1:2])):
            break
        across = len(cells) > 2 and all(map(_is_spelled_date, cells[1:]))
        if across and not any(map(_is_spelled_date, following)):
            first = sheet.rows.index(row)
            kept = [r for r in sheet.rows[first:] if sum(bool(text(cell)) for cell in r) > 1]
            notes.append(f"{sheet.origin}: the dates run across row {first + 1}.")
            turned = list(map(list, zip_longest(*kept, fillvalue="")))
            return replace(sheet, origin=f"{sheet.origin} (rows and columns swapped)", rows=turned)
    return sheet


def _header(sheet: Sheet, filled: list[int], heading: str | None) -> tuple[int, int]:
    """Return the header's row and the dates' column."""
    rows, top = sheet.rows, filled[:_TOP]
    headings = [plain(heading)] if heading else DATES
    for position, i in enumerate(top):
        names = [plain(cell) if isinstance(cell, str) else "" for cell in rows[i]]
        for column in (names.index(name) for name in headings if name in names):
            below = [_at(rows[j], column) for j in filled[position + 1 : position + 5]]
            # "Date | 2024-01-31" above the table says when it was made.
            width = sum(bool(text(cell)) for cell in rows[i])
            if width < 2 or _is_spelled_date(_at(rows[i], column + 1)):
                continue
            if not below or any(looks_like_date(cell) or parse_year(cell) for cell in below):
                return i, column
    for position, i in enumerate(top if heading is None else []):
        cells = [(c, cell) for c, cell in enumerate(rows[i]) if text(cell)]
        dated = [c for c, cell in cells[:1] if looks_like_date(cell)]
        dated += [c for c, cell in cells[1:4] if _is_spelled_date(cell)]
        if not dated or not any(looks_numeric(cell) for c, cell in cells if c != dated[0]):
            continue
        later = [_at(rows[j], dated[0]) for j in filled[position + 1 : position + 4]]
        if later and not any(map(looks_like_date, later)):
            continue
        above = [k for k in range(position) if not _is_spelled_date(_at(rows[top[k]], dated[0]))]
        if not above:
            raise InputError(
                f"{sheet.origin}, row {i + 1}: data comes before any header. Add a first row "
                "with 'Date' and the firms' names."
            )

        # A row of numbers under a broken date is no header, nor is a row of units.
        def words(k: int, column: int = dated[0]) -> tuple[bool, int, int]:
            row = rows[top[k]]
            names = {text(cell) for cell in row if not looks_numeric(cell)} - {""}
            return any(map(text, row[:column] + row[column + 1 :])), len(names), k

        return top[max(above, key=words)], dated[0]
    if heading:
        raise InputError(
            f"{sheet.origin}: no dates under a heading '{heading}'. Check data.columns.panel.date."
        )
    raise InputError(
        f"{sheet.origin}: found no column of dates. Put them under the heading 'Date', as "
        'YYYY-MM-DD, or name yours with data.columns.panel.date = "ITS NAME".'
    )


def _two_rows(
    sheet: Sheet, filled: list[int], column: int
) -> tuple[int, list[Any], list[str]] | None:
    """Find yfinance's header: a row of Close, High ... and a row of tickers, in either order."""
    for i in filled[1:_TOP]:
        if looks_like_date(_at(sheet.rows[i], column)):
            break
        upper, lower = ([text(c) for c in row[column + 1 :]] for row in sheet.rows[i - 1 : i + 1])
        if not (upper and lower and upper[0] and lower[0]):
            continue
        # A workbook merges the upper row's equal cells.
        upper += [""] * (len(lower) - len(upper))
        for k in range(1, len(upper)):
            upper[k] = upper[k] or upper[k - 1]
        for fields, names, row in ((upper, lower, i - 1), (lower, upper, i)):
            # With 'Date' beside them, the fields are the whole header of one firm's file.
            whole = plain(_at(sheet.rows[row], column)) in DATES
            if set(map(plain, filter(None, fields))) <= QUOTES and not (
                whole and len(set(fields)) == len(fields)
            ):
                names = [name if cell else "" for name, cell in zip(names, lower, strict=False)]
                return i, [*[""] * column, "Date", *names], [""] * (column + 1) + fields
    return None


def _with_corner(sheet: Sheet, filled: list[int], header: int, column: int) -> Sheet:
    """R writes no heading at all over its row names."""
    names, below = sheet.rows[header], [sheet.rows[i] for i in filled if i > header][:_TOP]
    if column or plain(names[0]) in DATES or not text(names[0]):
        return sheet
    if any(len(row) != len(names) + 1 for row in below) or not any(row[-1] for row in below):
        return sheet
    return replace(sheet, rows=[*sheet.rows[:header], ["", *names], *sheet.rows[header + 1 :]])


def _body(sheet: Sheet, below: list[int], header: int, column: int) -> list[int]:
    """The rows of data. A row that might be data stays, so that its fault is reported."""
    rows = sheet.rows
    labels = [_at(rows[i], column) for i in below]
    dated = {label for label in set(labels) if looks_like_date(label) or parse_year(label)}
    inside = [i for i, label in zip(below, labels, strict=True) if label in dated] or [0]
    body, apart = [], False
    for previous, i, label in zip([header, *below], below, labels, strict=False):
        if label not in dated:
            word, cells = text(label), [cell for cell in rows[i] if not is_missing(cell)]
            numbers = sum(map(looks_numeric, cells))
            apart |= i > inside[-1] and i > previous + 1
            if inside[0] < i < inside[-1]:
                is_note = rows[i] == rows[header] or (len(cells) < 2 and not numbers)
            else:
                # Such as FRED-MD's "Transform:", or a line of totals.
                labelled = word.endswith(":") or plain(word) in _SUMMARIES
                stray = apart and (len(cells) == 1 or not word[:1].isdigit()) and numbers < 2
                is_note = not numbers or labelled or stray
            if is_note:
                continue
        body.append(i)
    return body
