"""The main job and the help text, timed from the shell once the kernels are compiled."""

import tempfile
from collections.abc import Iterator

from benchmarks.harness import WORKBOOK, Row, command, within


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        command(
            "run",
            WORKBOOK,
            "--out",
            f"{folder}/warm",
            "--start",
            "2019-12-01",
            "--engine",
            "serial",
        )
        main = command("run", WORKBOOK, "--out", f"{folder}/out", "--workers", 2)
    yield within("The main job: seven measures, 20 firms, 18 years, two workers", main.seconds, 60)
    yield Row("... largest process", f"{main.largest_gb:.2f} GB", "under 1 GB", main.largest_gb < 1)
    yield within("`sysrisk --help`", min(command("--help").seconds for _ in range(3)), 0.5)
