"""Two workers against one, and what an engine adds to its tasks' time. Simulated panel."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator

import numpy as np

import sysrisk_dist as sr
from benchmarks.harness import Row, duration
from sysrisk_dist.engines.base import EngineOptions
from sysrisk_dist.engines.runner import execute
from sysrisk_dist.engines.start import open_engine
from sysrisk_dist.graph.plan import Plan
from sysrisk_dist.jobs.job import load_job
from sysrisk_dist.jobs.planning import plan_job
from sysrisk_dist.models.garch import fit_garch
from sysrisk_dist.store.folder import ResultFolder


def rows() -> Iterator[Row]:
    panel = sr.simulate_panel(institutions=32, days=2900)
    sr.srisk(panel, step=2800).compute()  # Compile.
    plans = plan_job(load_job(None, ["srisk"], {"window.step": 1}), panel).plans
    yield Row("Two bare processes against one, on this machine", f"{machine_speedup():.2f}x")
    for name in ("dask", "ray"):
        runs = [timed(plans, EngineOptions(name=name, workers=n)) for n in (1, 2)]
        for key, words in (("running", "a running cluster"), ("whole", "with a local start")):
            one, two = (run[key] for run in runs)
            measured = f"{one / two:.2f}x ({duration(one)}, {duration(two)})"
            work = f"{name.title()}, two workers against one: {words}"
            yield Row(work, measured, "1.8x", one / two >= 1.8)
            extra = one / runs[0]["tasks"] - 1, 2 * two / runs[1]["tasks"] - 1
            measured = f"{extra[0]:.1%} and {extra[1]:.1%}"
            yield Row("... time outside tasks", measured, "under 10%", max(extra) < 0.1)


def timed(plans: list[Plan], options: EngineOptions) -> dict[str, float]:
    """Seconds inside tasks; from the first task to the last stored block; and with the cluster."""
    with tempfile.TemporaryDirectory() as folder, ResultFolder(folder).held() as blocks:
        began = time.perf_counter()
        with open_engine(options) as engine:
            ready = time.perf_counter()
            tasks = execute(plans, blocks, lambda: engine).seconds
            running = time.perf_counter() - ready
        return {"tasks": tasks, "running": running, "whole": time.perf_counter() - began}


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
