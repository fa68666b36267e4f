"""A table cut out of its sheet, which can say where each cell came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sysrisk_dist.errors import InputError
from sysrisk_dist.kernels import Array
from sysrisk_dist.readers.sheets import Sheet

MISSING = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        ".",
        "..",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "#n/a",
        "#n/a n/a",
        "#na",
        "#nv",
        "nat",
        "<na>",
    ]
)


def text(cell: Any) -> str:
    """A cell as a name: trimmed, and 1234.0 as "1234"."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).replace("\xa0", " ").strip().strip("\ufeff\u200b")


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and text(cell).casefold() in MISSING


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


def cut(sheet: Sheet, header: int, body: list[int]) -> Grid:
    """Take the rows `body` under the row `header`. Values under no heading are an error."""
    width = max(len(sheet.rows[row]) for row in [header, *body])
    names = [text(cell) for cell in sheet.rows[header]]
    cells = np.full((len(body), width), "", dtype=object)
    for position, row in enumerate(body):
        cells[position, : len(sheet.rows[row])] = sheet.rows[row]
    return Grid(sheet, names + [""] * (width - len(names)), cells, np.array(body, dtype=int) + 1)
