"""An engine during a run: its tickets, and which of its workers are fit for work."""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

from sysrisk_dist.engines.base import Engine, Finished
from sysrisk_dist.engines.preflight import LOCAL_PROBE, PROBE, differences, unfit, wait_for_workers
from sysrisk_dist.errors import RunError
from sysrisk_dist.graph.call import warm

_POLL_SECONDS, _REVIEW_SECONDS = 1.0, 2.0


class Cluster:
    """Each worker is checked as it joins. A bad one is named and gets no tasks."""

    def __init__(self, engine: Engine, timeout: float, tell: Callable[[str], None]) -> None:
        self.engine, self._timeout, self._tell = engine, timeout, tell
        self.capacity = 0
        self.kernels: set[bytes] = set()  # Those that the job has needed so far.
        # Counts the changes after which tasks under way may wait for, or be on, the wrong worker.
        self.upsets = 0
        self._tickets, self._reviewed = itertools.count(1), 0.0
        self._mine, self._told = eval(LOCAL_PROBE), set[str]()
        self._cpus: dict[str, str] = {}  # Of the good workers.
        self._bad: dict[str, list[str]] = {}
        self._limits: tuple[list[str], list[str]] = [], []
        scheduler = engine.evaluate_on_scheduler(LOCAL_PROBE)
        if scheduler and (problems := differences(self._mine, scheduler)[0]):
            raise unfit({"the scheduler": problems})
        if not self.review() and self._bad:
            raise unfit(self._bad)
        self._wait()
        if address := engine.dashboard():
            tell(f"Dashboard: {address}")

    def review(self) -> int:
        """Follow the cluster's workers, and return how many tasks the good ones can run."""
        present = self.engine.workers()
        if new := [one for one in present if one not in self._cpus and one not in self._bad]:
            probe = LOCAL_PROBE if self.engine.is_local else PROBE
            for worker, report in self.engine.evaluate(probe, new).items():
                self._admit(worker, report)
        if len(set(self._cpus.values())) > 1:
            self._once(
                "The cluster has several CPU types, so results may differ in the last digits."
            )
        good, bad = (sorted(present.keys() & known) for known in (self._cpus, self._bad))
        if (bad or self._limits[1]) and (good, bad) != self._limits:
            gone, barred = set(self._limits[0]) - set(good), set(bad) - set(self._limits[1])
            self.upsets += bool(gone or barred)
            self._limits = good, bad
            self.engine.restrict(good, bad)
        self.capacity, self._reviewed = sum(present[one] for one in good), time.monotonic()
        if self.capacity:
            for worker in bad:
                problems = "; ".join(self._bad[worker])
                self._once(f"Warning: the worker {worker} is left out: {problems}.")
        return self.capacity

    def _admit(self, worker: str, report: dict[str, Any]) -> None:
        harmful, harmless = differences(self._mine, report)
        if harmful:
            self._bad[worker] = harmful
            return
        self._cpus[worker] = report.get("CPU", "")
        for line in harmless:
            self._once(line)
        if self.kernels:
            self.submit(warm, (sorted(self.kernels),), fetch=False, on=worker)

    def _once(self, line: str) -> None:
        if line not in self._told:
            self._told.add(line)
            self._tell(line)

    def _wait(self) -> None:
        if not self.capacity:
            try:
                wait_for_workers(self.review, self._timeout)
            except RunError:
                if self._limits[1]:
                    raise unfit(self._bad) from None
                raise

    @property
    def is_restricted(self) -> bool:
        return bool(self._limits[1])

    def put(self, value: Any) -> int:
        self.engine.put(ticket := next(self._tickets), value)
        return ticket

    def submit(
        self,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        inputs: Sequence[int] = (),
        *,
        fetch: bool = True,
        on: str | None = None,
    ) -> int:
        self.engine.submit(ticket := next(self._tickets), function, arguments, inputs, fetch, on)
        return ticket

    def collect(self) -> list[Finished]:
        """Also notice a lost or empty cluster, and look for a bad worker after a fault."""
        finished = self.engine.collect(_POLL_SECONDS)
        faults = any(one.error or "refused" in one.answer for one in finished)
        if faults or time.monotonic() - self._reviewed > _REVIEW_SECONDS:
            self.review()
            self._wait()
        return finished

    def spread(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        """Apply a function that returns a dict to each item. Where it fails, the answer is None."""
        answers: list[Any] = [None] * len(items)
        waiting, flying, upsets = list(range(len(items)))[::-1], dict[int, int](), self.upsets
        while (waiting or flying) and upsets == self.upsets:
            while waiting and len(flying) < 4 * self.capacity:
                flying[self.submit(function, (items[waiting[-1]],))] = waiting[-1]
                waiting.pop()
            for one in self.collect():
                if one.ticket in flying:
                    answers[flying.pop(one.ticket)] = one.answer
                    self.engine.release([one.ticket])
        self.engine.release(list(flying))
        return answers
