"""Run tasks as native Ray tasks, in a process that has called `ray.init`."""

from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sysrisk_dist.engines.base import RETRIES, Finished, explain, perform
from sysrisk_dist.errors import RunError
from sysrisk_dist.graph.digest import code_version


class RayEngine:
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._pending: dict[Any, int] = {}
        self._perform: Any = ray.remote(num_cpus=1, max_retries=RETRIES, retry_exceptions=True)(
            perform
        )
        # A lambda travels by value, so it runs where this package is missing.
        self._evaluate: Any = ray.remote(num_cpus=0)(lambda source: eval(source))
        # A pending task makes an autoscaling cluster start its first worker.
        self._demand = self._evaluate.options(num_cpus=1).remote("0")

    def _workers(self) -> list[dict[str, Any]]:
        return [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]

    def capacity(self) -> int:
        return int(sum(node["Resources"]["CPU"] for node in self._workers()))

    def evaluate(self, expression: str) -> dict[str, Any]:
        asked = {
            f"{node['NodeManagerAddress']} ({node['NodeID'][:8]})": self._evaluate.options(
                scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=True)
            ).remote(expression)
            for node in self._workers()
        }
        try:
            return dict(
                zip(asked, ray.get(list(asked.values()), timeout=self._timeout), strict=True)
            )
        except GetTimeoutError:
            raise RunError(
                f"A Ray node started no worker within {self._timeout:g} s. Check its logs, or wait "
                "longer with --set engine.timeout=SECONDS."
            ) from None

    def submit(self, ticket: int, payload: bytes) -> None:
        self._pending[self._perform.remote(payload, code_version())] = ticket

    def collect(self, timeout: float) -> list[Finished]:
        references = list(self._pending)
        ready, _ = ray.wait(references, timeout=timeout)
        if ready and len(references) > 8:
            ready, _ = ray.wait(references, num_returns=len(references), timeout=0)
        finished = []
        for reference in ready:
            ticket = self._pending.pop(reference)
            try:
                finished.append(Finished(ticket, *ray.get(reference)))
            except RayError as error:
                cause = error.cause if isinstance(error, RayTaskError) else error
                finished.append(Finished(ticket, error=explain(cause)))
        return finished

    def close(self) -> None:
        """Leave nothing running on a cluster that outlives the run."""
        for reference in [self._demand, *self._pending]:
            with suppress(Exception):
                ray.cancel(reference)
