"""Open a text file, a workbook or a Parquet file as grids of cells. Nothing is interpreted yet."""

import codecs
import csv
import io
import re
import zoneinfo
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator

from sysrisk_dist.errors import InputError
from sysrisk_dist.readers.limits import check_bytes, check_cells
from sysrisk_dist.readers.workbooks import parquet_rows, workbook_rows
from sysrisk_dist.settings import Settings

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TEXT_FILES = (".csv", ".tsv", ".txt", ".tab")
TABLE_FILES = (*WORKBOOKS, *TEXT_FILES, ".parquet", ".pq")
_END = "\uffff"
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
    time_zone: str | None = None
    """The zone, such as "Europe/Paris", whose calendar dates the stamps that name a zone."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and zoneinfo.ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError('should be a zone such as "Europe/Paris" or "UTC"') from None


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
        check_bytes(path, path.stat().st_size)
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if content[:4] == b"PAR1" and b"\0" in content:
        sheets = [Sheet(path.stem, str(path), parquet_rows(path, content))]
    elif content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        sheets = [
            Sheet(name, f"{path}, sheet '{name}'", rows)
            for name, rows in workbook_rows(path, content).items()
        ]
    else:  # By content, because some vendors name their text files .xls.
        sheets = [_text(path, _decode(path, content, dialect.encoding))]
    sheets = [s for s in sheets if any(str(cell).strip() for row in s.rows for cell in row)]
    if not sheets:
        raise InputError(f"{path} is empty. It needs a header row and rows of data.")
    return sheets


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:400]
    if marked is None and 4 * head.count(0) > len(head):
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if marked is None and 0 in head.rstrip(b"\0"):
        raise InputError(f"{path} is not a table. Give a .csv, .xlsx or .parquet file.")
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
            'code page: data.encoding = "cp1252" for Western Windows, "cp1250" for Central '
            'European, "cp1251" for Cyrillic.'
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text or re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.I):
        raise InputError(f"{path} is not a table. Give a .csv, .xlsx or .parquet file.")
    return text


def _text(path: Path, text: str) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?\r?(?=\n|\r)', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max("\t;|,", key=lambda mark: _fit(text[:2_000_000], mark))
    text = text.replace("\r\r\n", "\n")  # What Python's csv module writes on Windows by mistake.
    lines = max(text.count("\n"), text.count("\r"), 1)
    check_cells(path, lines, text.count(delimiter) // lines + 1)
    # An open quote would swallow all later rows in silence. It swallows this last one too.
    stream = io.StringIO(f"{text}\n{_END}", newline="")
    rows: list[list[Any]] = []
    try:
        rows.extend(csv.reader(stream, delimiter=delimiter, skipinitialspace=True))
        if rows.pop() == [_END]:
            return Sheet(path.stem, str(path), rows, delimiter)
    except csv.Error:
        pass
    raise InputError(
        f"{path}, row {len(rows) + 1}: a quote is never closed, or a cell is far too long. Close "
        "or remove the quote."
    )


def _fit(sample: str, delimiter: str) -> int:
    """Count the lines that the delimiter cuts into the most common number of cells, above one."""
    lines = re.sub(r'"[^"]*"', "", sample).splitlines()[:60]
    widths = Counter(line.count(delimiter) for line in lines if delimiter in line)
    if not widths:
        return 1 if delimiter == "," else 0
    # Ragged rows must not hand the choice to the decimal commas inside their cells.
    return 2 * (widths.total() if delimiter != "," else max(widths.values()))
