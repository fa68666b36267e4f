"""A million simulated rows of 100 reporters, 100,000 counterparties and 100 stresses."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, command, duration

ROWS, REPORTERS, COUNTERPARTIES, STRESSES = 1_000_000, 100, 100_000, 100


def write(folder):
    random = np.random.default_rng(0)

    def names(word, count):
        return word + " " + pd.Series(random.permutation(ROWS) % count).astype(str)

    rows = pd.DataFrame(
        {"reporter": names("Bank", REPORTERS), "counterparty": names("Firm", COUNTERPARTIES)}
    )
    values = random.standard_t(3, ROWS).round(4)
    for kind in ("reports", "sensitivities"):
        (folder / kind).mkdir()
    reports = rows.assign(stress=names("Stress", STRESSES), gain=values)
    reports.to_csv(folder / "reports" / "exposures.csv", index=False)
    deltas = rows.assign(factor=names("Factor", 10), delta=values)
    deltas.to_csv(folder / "sensitivities" / "exposures.csv", index=False)
    cells = [(f"Stress {m}", f"Factor {f}") for m in range(STRESSES) for f in range(10)]
    moves = pd.DataFrame(cells, columns=["stress", "factor"])
    moves["move"] = random.normal(0.0, 0.1, len(moves)).round(4)
    moves.to_csv(folder / "sensitivities" / "stresses.csv", index=False)


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder)
        for kind in ("reports", "sensitivities"):
            run = command(
                "run", folder / kind, "--out", folder / kind / "out", "--engine", "serial"
            )
            yield Row(
                f"exposures from a CSV of a million {kind}",
                f"{run.total_gb:.2f} GB, {duration(run.seconds)}",
                "under 2 GB",
                run.total_gb < 2.0,
            )
