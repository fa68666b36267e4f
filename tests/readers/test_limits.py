import tracemalloc
import zipfile

import pandas as pd
import pytest

import sysrisk_dist as sr
from sysrisk_dist.readers import limits
from tests.readers.samples import ROWS, csv, refusal, save, workbook


def peak(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    message, used = peak(lambda: refusal(tmp_path / "a.csv"))
    assert "the limit is 1 GB" in message and used < 20e6


def test_a_workbook_that_unpacks_to_gigabytes_is_refused_unpacked(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"Prices": ROWS})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "")
        archive.getinfo("xl/worksheets/sheet2.xml").file_size = 3 * 10**9  # As its index states.
    assert "unpacks to 3.00 GB" in refusal(path)


def test_a_few_cells_that_span_too_many_are_refused(tmp_path):
    cells = [(90 * k, k, 1) for k in range(5, 1000)]
    assert "the limit is 50,000,000" in refusal(workbook(tmp_path / "a.xlsx", {"a": ROWS}, cells))
    days = pd.date_range("1990-01-01", periods=7100).date
    text = "date,firm,price\n" + "".join(f"{day},F{k},1\n" for k, day in enumerate(days))
    assert "7,100 rows by 7,100 columns" in refusal(save(tmp_path, text))


@pytest.mark.parametrize("content", [csv(), pd.DataFrame({"a": range(20)}).to_parquet()], ids=type)
def test_too_many_cells_are_refused_in_each_format(tmp_path, monkeypatch, content):
    monkeypatch.setattr(limits, "MOST_CELLS", 10)
    assert "the limit is 10 cells" in refusal(save(tmp_path, content))


def test_memory_grows_in_proportion_to_the_rows(tmp_path):
    def used(days):
        dates = pd.date_range("1990-01-01", periods=days).date
        rows = "".join(f"{day},F{k},{10 + k}.5\n" for day in dates for k in range(20))
        path = save(tmp_path, "date,firm,price\n" + rows)
        return peak(lambda: sr.read_panel(path))[1]

    used(5)  # The first call imports modules.
    assert used(500) < 12 * used(50)
