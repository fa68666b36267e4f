"""Whole commands with no kernel cached, and the same again: the demo, and the slowest real jobs."""

import os
import tempfile
from collections.abc import Iterator
from unittest import mock

from benchmarks.harness import WORKBOOK, Command, Row, command, duration, real_panel, within

NINE = ["BAC", "BK", "C", "GS", "JPM", "LEH", "MS", "STT", "WFC"]
BAND = (
    *("run", WORKBOOK, "--measures", "dip_stress", "--end", "2008-05-30"),
    *("--set", f"data.institutions={NINE}"),
    *("--set", "measures.dip_stress.state=['FFR', 'YIELD_SPREAD', 'VIX']"),
)


def twice(*arguments: object) -> list[Command]:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=f"{folder}/kernels"),
    ):
        return [command(*arguments, "--workers", 2, "--out", f"{folder}/{run}") for run in (1, 2)]


def rows() -> Iterator[Row]:
    first, second = twice("demo")
    yield within("`sysrisk demo`, compiling", first.seconds, 90)
    yield within("... again, into another folder", second.seconds, 20)
    real_panel()  # Says what to do if the workbook is absent.
    first, second = twice("stress", WORKBOOK, "--step", "Q")
    yield Row("The stress grid at every quarter-end, compiling", duration(first.seconds))
    yield within("... again", second.seconds, 120)
    memory = second.total_gb
    yield Row("... all processes together", f"{memory:.2f} GB", "under 2 GB", memory < 2)
    first, second = twice(*BAND)
    yield Row("`dip_stress`: 9 banks, 1,000 paths a week, compiling", duration(first.seconds))
    yield within("... again", second.seconds, 120)
    first, second = twice("run", WORKBOOK, "--measures", "merton_jumps")
    yield Row("`merton_jumps`: 4 sectors at every month-end, compiling", duration(first.seconds))
    yield Row("... again", duration(second.seconds))
