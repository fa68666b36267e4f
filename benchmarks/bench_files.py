"""Reading as the rows grow, and the time that the report adds to a run."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import sysrisk_dist as sr
from benchmarks.harness import Row, best_time, duration, real_panel
from sysrisk_dist.report.page import render

FIRMS = 100


def _read(path):
    seconds = best_time(lambda: sr.read_panel(path), 1)
    tracemalloc.start()
    sr.read_panel(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def _reading(folder):
    days = pd.bdate_range("2000-01-03", periods=5000, name="date")
    walks = np.random.default_rng(0).normal(0.0, 0.01, (len(days), FIRMS)).cumsum(axis=0)
    prices = pd.DataFrame(50 * np.exp(walks), days).add_prefix("F").round(4)
    savers = {
        "wide.csv": lambda frame, path: frame.to_csv(path),
        "long.csv": lambda frame, path: (
            frame.rename_axis(columns="firm").stack().rename("price").to_csv(path)
        ),
        "wide.xlsx": lambda frame, path: frame.to_excel(path),
    }
    for name, save in savers.items():
        costs = []
        for frame in (prices[:500], prices):
            save(frame, folder / name)
            costs.append(_read(folder / name))
        (short, small), (long, large) = costs
        measured = (
            f"{duration(long)}, {large / 1e6:.0f} MB: {long / short:.1f}x the time and "
            f"{large / small:.1f}x the memory of a tenth"
        )
        met = max(long / short, large / small) < 13
        yield Row(f"Read {name}, {FIRMS} firms on 5,000 dates", measured, "about 10x", met)


def _report(work, results):
    seconds, size = best_time(lambda: render(results), 2), len(render(results).html.encode())
    return Row(work, f"{duration(seconds)}, {size / 1e6:.1f} MB", "under 15 MB", size < 15e6)


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from _reading(folder)
        measures = "mes,covar,srisk,dip,granger,absorption,turbulence"
        real = sr.run(real_panel(), out=folder / "real", measures=measures, engine="serial")
    yield _report("Report of 7 measures, 20 real firms", real)
    copies = np.arange(1000) % 20
    firms = [f"Firm {k}" for k in range(1000)]
    groups = {}
    for name, group in real.children.items():
        result = group.to_dataset().drop_vars("sector", errors="ignore")
        if name == "granger":
            result = result.isel(time=slice(-24, None))
        dims = {"institution", "source", "target"} & set(result.dims)
        groups[name] = result.isel(dict.fromkeys(dims, copies)).assign_coords(
            dict.fromkeys(dims, firms)
        )
    yield _report("Report of the same, copied to 1,000 firms", xr.DataTree.from_dict(groups))
