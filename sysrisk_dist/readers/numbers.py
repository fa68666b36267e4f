"""Cells to numbers. The decimal mark is decided once for a whole table."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from sysrisk_dist.kernels import Array
from sysrisk_dist.readers.grid import MISSING, Grid

_SPACERS = str.maketrans({"\u2212": "-"} | dict.fromkeys("\xa0\u202f\u2009'\u2019", " "))
_THOUSANDS = {".": ",", ",": "."}


def _pattern(decimal: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), re.escape(_THOUSANDS[decimal])
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {mark: _pattern(mark) for mark in ".,"}
_PLAIN = re.compile(r"[0-9eE.+\-\n]*")


def _bare(cell: str) -> tuple[str, float]:
    """Strip a percent sign, a currency sign and an accountant's brackets; return their factor."""
    cell, factor = cell.translate(_SPACERS).strip(), 1.0
    if cell.startswith("(") and cell.endswith(")"):
        cell, factor = cell[1:-1], -1.0
    if cell.endswith("%"):
        cell, factor = cell[:-1], factor * 100.0
    return re.sub(r"^([+-]?) ?[$€£¥] ?| ?[$€£¥]$", r"\1", cell.strip()).strip(), factor


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(_bare(cell)[0]) for pattern in _NUMBER.values())
    return isinstance(cell, int | float)


def read_numbers(grid: Grid, columns: Sequence[int], decimal: str | None) -> Array:
    """Return the columns as floats, NaN where a cell is empty or marked as missing."""
    cells = grid.cells[:, columns]
    values = np.full(cells.shape, np.nan)
    pending: dict[tuple[int, int], tuple[str, float]] = {}
    quick = decimal == "." or (decimal is None and grid.sheet.delimiter == ",")
    for j, column in enumerate(cells.T):
        if _read_plain(column, values[:, j], quick):
            continue
        for i, cell in enumerate(column):
            if isinstance(cell, int | float) and not isinstance(cell, bool):
                values[i, j] = cell
            elif str(cell).strip().casefold() not in MISSING:
                pending[i, j] = _bare(str(cell))
    if not pending:
        return values
    # Plain columns that were read with a decimal point are evidence too.
    pointed = quick and bool((np.nan_to_num(values) % 1.0).any()) and bool(grid.sheet.delimiter)
    mark = decimal or ("." if pointed else _decimal_mark(grid, columns, pending))
    for (i, j), (digits, factor) in sorted(pending.items()):
        if not _NUMBER[mark].fullmatch(digits):
            remedy = "Correct it or leave the cell empty."
            if looks_numeric(digits):
                remedy = f"Other cells have '{mark}' as the decimal mark (data.decimal). {remedy}"
            raise grid.error(i, columns[j], f"'{cells[i, j]}' is not a number. {remedy}")
        digits = digits.replace(" ", "").replace(_THOUSANDS[mark], "").replace(mark, ".")
        values[i, j] = float(digits) / factor
    return values


def _read_plain(column: Array, out: Array, text_too: bool) -> bool:
    """Convert a column at once if it holds nothing but blanks and numbers without ornament."""
    filled = column != ""
    kinds = set(map(type, column[filled]))
    if kinds <= {float, int} or (
        text_too and kinds == {str} and _PLAIN.fullmatch("\n".join(column))
    ):
        with contextlib.suppress(ValueError):
            out[filled] = column[filled].astype(float)
            return True
    return False


def _decimal_mark(
    grid: Grid, columns: Sequence[int], pending: dict[tuple[int, int], tuple[str, float]]
) -> str:
    votes, undecided = {".": 0, ",": 0}, None
    for place, (digits, _) in pending.items():
        if "." in digits or "," in digits:
            fits = [mark for mark in ".," if _NUMBER[mark].fullmatch(digits)]
            if len(fits) == 1:
                votes[fits[0]] += 1
                if votes[fits[0]] > 1000:
                    break
            elif fits and undecided is None:
                undecided = place
    if any(votes.values()) or undecided is None:
        return max(votes, key=votes.__getitem__)
    if grid.sheet.delimiter == "," and "," not in pending[undecided][0]:
        return "."
    raise grid.error(
        undecided[0],
        columns[undecided[1]],
        f"'{pending[undecided][0]}' could have a decimal mark or a thousands separator. Set "
        'data.decimal to "." or ",".',
    )
