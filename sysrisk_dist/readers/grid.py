"""A table cut out of its sheet, which can say where each cell came from."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sysrisk_dist.errors import InputError, listing
from sysrisk_dist.kernels import Array
from sysrisk_dist.readers.limits import check_cells
from sysrisk_dist.readers.sheets import Sheet

MISSING = frozenset([
    "", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nat", "<na>", "\\n", "nd",
    ".", "..", "...", "-", "--", "\u2013", "\u2014",
    # A workbook's error cells arrive empty, so the same cells saved as text must too.
    "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!",
])  # fmt: skip


def text(cell: Any) -> str:
    """A cell as a name: trimmed, with composed accents, and 1234.0 as "1234"."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    word = str(cell)
    if not word.isascii():
        word = unicodedata.normalize("NFC", word).replace("\xa0", " ")
        word = word.replace("\ufeff", "").replace("\u200b", "")
    return word.strip()


def is_missing(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    word = text(cell).casefold()
    return word in MISSING or word.startswith("#n/a")  # Bloomberg adds its reason.


@dataclass(frozen=True)
class Grid:
    """A header, and the cells below it as a two-dimensional array of objects."""

    sheet: Sheet
    header: list[str]
    cells: Array
    lines: Array  # Each row's number in the sheet, from 1.

    def error(self, row: int, column: int, complaint: str) -> InputError:
        name = f"'{self.header[column]}'" if self.header[column] else column + 1
        return InputError(f"{self.sheet.origin}, row {self.lines[row]}, column {name}: {complaint}")

    def names(self, column: int) -> Array:
        """A column as text. Nothing in it counts as missing: NA is a name."""
        cells = self.cells[:, column].tolist()
        words = {cell: text(cell) for cell in set(cells)}
        return np.array([words[cell] for cell in cells], dtype=object)


def cut(sheet: Sheet, header: int, body: list[int]) -> Grid:
    """Take the rows `body` under the row `header`, padded to one width."""
    width = max(len(sheet.rows[row]) for row in [header, *body])
    check_cells(sheet.origin, len(body), width)
    names = [text(cell) for cell in sheet.rows[header]]
    cells = np.full((len(body), width), "", dtype=object)
    for position, row in enumerate(body):
        cells[position, : len(sheet.rows[row])] = sheet.rows[row]
    return Grid(sheet, names + [""] * (width - len(names)), cells, np.array(body, dtype=int) + 1)


def filled_rows(sheet: Sheet) -> list[int]:
    return [i for i, row in enumerate(sheet.rows) if any(map(text, row))]


def without_margin(sheet: Sheet, header: int, notes: list[str]) -> Sheet:
    """Cut off what lies right of the table, beyond a column that is wholly empty."""
    rows, names = sheet.rows, [text(cell) for cell in sheet.rows[header]]
    below = range(header + 1, len(rows))

    def used(column: int) -> bool:
        return any(len(rows[i]) > column and text(rows[i][column]) for i in below)

    named = [column for column, name in enumerate(names) if name]
    # A lone word in the header's row is no heading if it stands apart and nothing is under it.
    while len(named) > 1 and named[-1] - named[-2] > 1 and not used(named[-1]):
        named.pop()
    edge = named[-1] + 1
    while used(edge):
        edge += 1
    beyond = [i for i in (header, *below) if len(rows[i]) > edge and any(map(text, rows[i][edge:]))]
    if not beyond:
        return sheet
    notes.append(f"{sheet.origin}: left out stray cells right of the table, in {_rows(beyond)}.")
    return Sheet(sheet.name, sheet.origin, [row[:edge] for row in rows], sheet.delimiter)


def tell_skipped(sheet: Sheet, skipped: Sequence[int], notes: list[str]) -> None:
    if skipped:
        notes.append(f"{sheet.origin}: left out {_rows(sorted(skipped))} as titles or notes.")


def _rows(rows: Sequence[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing(i + 1 for i in rows)}"
