import datetime

import pytest
import xarray as xr

import sysrisk_dist as sr
from tests.readers.samples import refusal, save, workbook

CLEAN = "time,symbol,price\n2008-09-15 10:00:00.25,NA,1234.5\n2008-09-15 15:00:00,C,8\n"
ROWS = [
    ["Time", "Symbol", "Price"],
    [datetime.datetime(2008, 9, 15, 10, 0, 0, 250_000), "NA", 1234.5],
    [datetime.datetime(2008, 9, 15, 15), "C", 8],
]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        "Trades\n\n" + CLEAN + ",,\nSource: simulated\n",
        "Date;Time;Ticker;Price\n15.09.08;10:00:00,25;NA;1.234,5\n15.09.08;3:00 PM;C;8\n",
        "date,symbol,price\n39706.41666956019,NA,1234.5\n39706.625,C,8\n",
        None,
    ],
)
def test_trades_as_analysts_save_them_read_like_plain_ones(tmp_path, content):
    path = save(tmp_path, content) if content else workbook(tmp_path / "a.xlsx", {"Trades": ROWS})
    plain = sr.read_panel(trades=save(tmp_path, CLEAN, "plain.csv"))
    xr.testing.assert_equal(sr.read_panel(trades=path), plain.compute())


def test_doubtful_days_of_trades_name_their_option(tmp_path):
    path = save(tmp_path, CLEAN.replace("2008-09-15", "01/02/2008"))
    assert "data.day_first" in refusal(trades=path)
