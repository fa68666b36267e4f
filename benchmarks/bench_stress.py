"""The built-in grid of 1,000 scenarios on the real panel, with two workers."""

import tempfile
from collections.abc import Iterator

import sysrisk_dist as sr
from benchmarks.harness import WORKBOOK, Row, best_time, command, duration, real_panel, within


def rows() -> Iterator[Row]:
    lazy = sr.stress(real_panel(), start="2008-06-30", end="2008-06-30")
    seconds = best_time(lambda: lazy.compute(scheduler="threads", num_workers=2))
    yield within("Stress grid, 1,000 scenarios at one date: compute", seconds, 5)
    with tempfile.TemporaryDirectory() as folder:
        dates = "--start", "2008-06-30", "--end", "2008-06-30"
        once = command("stress", WORKBOOK, "--out", f"{folder}/once", "--workers", 2, *dates)
    yield Row("... the whole command, with reading and start-up", duration(once.seconds))
