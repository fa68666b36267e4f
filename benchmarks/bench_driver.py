"""How many tasks a second the driver and the scheduler can handle: sleeping tasks, many workers."""

import logging
import tempfile
import time
from collections.abc import Iterator

import dask
import numpy as np
from distributed import Client, LocalCluster

from benchmarks.harness import Row, duration
from sysrisk_dist.engines.base import Engine, EngineOptions
from sysrisk_dist.engines.runner import execute
from sysrisk_dist.engines.start import open_engine
from sysrisk_dist.graph.plan import Block, Output, Plan
from sysrisk_dist.kernels import Array
from sysrisk_dist.store.folder import ResultFolder


def sleep(seconds: float, returns: Array, position: int) -> Block:
    time.sleep(seconds)
    return {"value": np.full(10_000, float(position))}


def pace(engine: Engine, tasks: int, seconds: float) -> float:
    """Tasks a second. Each takes 200 kB and returns 80 kB, like a block of SRISK, and is stored."""
    plan = Plan(
        {"value": Output(("task", "cell"), "")}, {"task": range(tasks), "cell": range(10_000)}
    )
    for k in range(tasks):
        arguments = {"seconds": seconds, "returns": np.zeros((32, 780)), "position": k}
        plan.add(sleep, arguments, region={"task": slice(k, k + 1)}, writes=["value"], seconds=1)
    with tempfile.TemporaryDirectory() as folder, ResultFolder(folder).held() as blocks:
        start = time.perf_counter()
        assert execute([plan], blocks, lambda: engine, timeout=120).computed == tasks
        return tasks / (time.perf_counter() - start)


def rows() -> Iterator[Row]:
    for name in ("serial", "dask", "ray"):
        with open_engine(EngineOptions(name=name, workers=1)) as engine:
            pace(engine, 20, 0.0)
            rate = pace(engine, 600, 0.0)
        yield Row(f"Cost of an empty task, {name}", f"{duration(1 / rate)} ({rate:.0f} a second)")
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.tick.interval": "1h",
        "distributed.worker.memory.monitor-interval": "1h",
    }
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(quiet),
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            silence_logs=logging.CRITICAL,
            **local,
        ) as cluster,
        Client(cluster) as client,
    ):
        from sysrisk_dist.engines.on_dask import DaskEngine

        for workers in (25, 100, 300):
            cluster.scale(workers)
            client.wait_for_workers(workers)
            rate = pace(DaskEngine(client, 120), 8 * workers, 1.0)
            work = f"{workers} in-process Dask workers, tasks that sleep 1 s"
            yield Row(work, f"{rate:.0f} tasks a second; {rate / workers:.0%} busy")
