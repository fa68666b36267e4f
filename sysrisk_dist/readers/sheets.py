"""Open a text file or a workbook as grids of cells. Nothing is interpreted yet."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from python_calamine import CalamineError, CalamineWorkbook

from sysrisk_dist.errors import InputError
from sysrisk_dist.settings import Settings

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TEXT_FILES = (".csv", ".tsv", ".txt", ".tab")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Dialect(Settings):
    """What settles a file that could be read in two ways."""

    encoding: str | None = None
    """Code page of text files that are not Unicode, such as "cp1252"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    day_first: bool | None = None
    """Whether 01/02/2008 is in February (true) or January (false)."""


@dataclass(frozen=True)
class Sheet:
    """Rows of cells: text, or what a workbook stores. An empty cell is ""."""

    name: str
    origin: str  # For messages.
    rows: list[list[Any]]
    delimiter: str = ""


def open_sheets(path: Path, dialect: Dialect) -> list[Sheet]:
    """Return a workbook's sheets that are not empty, or a text file as one sheet."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0") or path.suffix.lower() in WORKBOOKS:
        sheets = _workbook(path, content)
    else:
        sheets = [_text(path, _decode(path, content, dialect.encoding))]
    sheets = [s for s in sheets if any(str(cell).strip() for row in s.rows for cell in row)]
    if not sheets:
        raise InputError(f"{path} is empty. It needs a header row and rows of data.")
    return sheets


def _workbook(path: Path, content: bytes) -> list[Sheet]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return [
            Sheet(
                name,
                f"{path}, sheet '{name}'",
                book.get_sheet_by_name(name).to_python(skip_empty_area=False),
            )
            for name in book.sheet_names
        ]
    except CalamineError as error:
        raise InputError(
            f"{path}: not a readable workbook ({error}). Save it again as .xlsx, without a "
            "password, or as .csv."
        ) from None


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:400]
    if marked is None and 4 * head.count(0) > len(head):
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            text = content.decode(marked or "utf-8")
        except UnicodeDecodeError:
            if marked or not encoding:
                raise
            text = content.decode(encoding)
    except LookupError:
        raise InputError(f"data.encoding: '{encoding}' is unknown. Try \"cp1252\".") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, row {line}: the text is not {error.encoding}. Save it as UTF-8, or name its "
            'code page, such as data.encoding = "cp1252" for Western Windows.'
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a table of text. Give a .csv or an .xlsx file.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _text(path: Path, text: str) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?\r?(?=\n|\r)', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max("\t;|,", key=lambda mark: _fit(text[:2_000_000], mark))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet(path.stem, str(path), list(reader), delimiter)
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: {error}. Look for a quote that is never closed."
        ) from None


def _fit(sample: str, delimiter: str) -> int:
    """Count the lines that the delimiter cuts into the most common number of cells, above one."""
    lines = re.sub(r'"[^"]*"', "", sample).splitlines()[:60]
    widths = Counter(line.count(delimiter) for line in lines if delimiter in line)
    if not widths:
        return 1 if delimiter == "," else 0
    # Ragged rows must not hand the choice to the decimal commas inside their cells.
    return 2 * (widths.total() if delimiter != "," else max(widths.values()))
