"""One small table of prices, and ways to save it. prices.xls holds it in the format of Excel 97."""

import datetime

import numpy as np
import pytest
import xlsxwriter

import sysrisk_dist as sr

NAMES = ["Société", "NA", "C"]
DAYS = [datetime.date(2008, 9, day) for day in (11, 12, 15, 16)]
PRICES = [[1234.5, 25.25, 8.0], [1240.0, None, 8.5], [1201.75, 24.5, 8.25], [1190.5, 24.0, 8.75]]
ROWS = [["Date", *NAMES], *([day, *row] for day, row in zip(DAYS, PRICES, strict=True))]


def csv(date=str, number=str, missing="", delimiter=","):
    lines = [["Date", *NAMES]]
    for day, *values in ROWS[1:]:
        lines.append([date(day), *(missing if x is None else number(x) for x in values)])
    return "".join(delimiter.join(line) + "\n" for line in lines)


def save(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(path, sheets, extra=()):
    """`extra` holds (row, column, value) for the first sheet."""
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i, 0, row)
        for cell in extra:
            book.worksheets()[0].write(*cell)
    return path


def days_of(panel):
    return list(panel.indexes["time"].date)


def assert_is_sample(panel):
    assert sorted(panel.indexes["institution"]) == sorted(NAMES)
    assert days_of(panel) == DAYS
    np.testing.assert_array_equal(panel.prices.sel(institution=NAMES).T, np.array(PRICES, float))


def refusal(*source, **data):
    with pytest.raises(sr.InputError) as caught:
        sr.read_panel(*source, **data)
    return str(caught.value)
