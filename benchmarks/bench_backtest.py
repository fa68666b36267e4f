"""Daily GJR-GARCH refits on the real panel, from the command line to the stored tests."""

import tempfile
from collections.abc import Iterator

import sysrisk_dist as sr
from benchmarks.harness import WORKBOOK, Row, command, real_panel, within


def rows() -> Iterator[Row]:
    real_panel()  # Says what to do if the workbook is absent.
    with tempfile.TemporaryDirectory() as out:
        options = ["--window", 1000, "--set", "measures.backtest.models=gjr", "--no-report"]
        ran = command("backtest", WORKBOOK, "--out", out, "--workers", 2, *options)
        fits = int(sr.open_results(out)["backtest"]["forecast"].isel(level=0).count())
    yield within(f"backtest: {fits:,} GJR fits of 1,000 days, two Dask workers", ran.seconds, 60.0)
