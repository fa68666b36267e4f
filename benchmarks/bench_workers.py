"""Two workers against one, and what an engine adds to its tasks' time. Simulated panel."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import sysrisk_dist as sr
from benchmarks.harness import Row, duration
from sysrisk_dist.engines.runner import Outcome
from sysrisk_dist.jobs.execution import Request, run_planned
from sysrisk_dist.jobs.job import load_job
from sysrisk_dist.jobs.planning import plan_job
from sysrisk_dist.models.garch import fit_garch


def rows() -> Iterator[Row]:
    panel = sr.simulate_panel(institutions=32, days=3300)
    timed(panel, {"engine.name": "serial", "window.step": 3000})
    yield Row("Two bare processes against one, on this machine", f"{machine_speedup():.2f}x")
    for engine in ("dask", "ray"):
        settings = {"engine.name": engine, "window.step": 1}
        (one, alone), (two, shared) = (
            timed(panel, settings | {"engine.workers": n}) for n in (1, 2)
        )
        measured = f"{one / two:.2f}x ({duration(one)}, {duration(two)})"
        yield Row(
            f"{engine.title()}: two workers against one, daily SRISK",
            measured,
            "1.8x",
            one / two >= 1.8,
        )
        extra = one / alone.seconds - 1, 2 * two / shared.seconds - 1
        measured = f"{extra[0]:.1%} and {extra[1]:.1%}"
        yield Row(
            "... time outside tasks, with start-up, one and two workers",
            measured,
            "under 10%",
            max(extra) < 0.1,
        )


def timed(panel: xr.Dataset, settings: dict[str, Any]) -> tuple[float, Outcome]:
    """Run SRISK from planning to the finished store, the cluster's start and end included."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        outcome = run_planned(plan_job(load_job(None, ["srisk"], settings), panel), Request(folder))
        assert outcome is not None
        return time.perf_counter() - start, outcome


def _busy(_: object = None) -> float:
    returns = np.random.default_rng(0).standard_t(5, 1000)
    fit_garch(returns)
    start = time.perf_counter()
    for _ in range(8000):
        fit_garch(returns)
    return time.perf_counter() - start


def machine_speedup() -> float:
    """What two bare processes gain over one: the most that any engine can gain here."""
    one = _busy()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return 2 * one / max(pool.map(_busy, range(2), chunksize=1))
