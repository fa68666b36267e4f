"""Drive plans through an engine: reuse stored blocks, bound those in flight, store the rest.

Every block returns to the driver and is stored under the hash of what decided it. That one rule
gives resume, updates and tolerance of lost workers, and needs no shared disk.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Protocol

import cloudpickle

from sysrisk_dist.engines.base import Engine, Finished, explain
from sysrisk_dist.engines.preflight import wait_for_workers
from sysrisk_dist.errors import RunError
from sysrisk_dist.graph.digest import task_digest
from sysrisk_dist.graph.plan import Block, Plan, Task, fitted

BYTES_IN_FLIGHT = 512 * 2**20
_POLL_SECONDS = 1.0


class Blocks(Protocol):
    def get(self, digest: str) -> Block | None: ...

    def put(self, digest: str, block: Block) -> None: ...


@dataclass
class Outcome:
    """How far the plans have got."""

    total: int
    estimate: float  # Estimated seconds of all tasks, and below of those that have ended.
    estimate_done: float = 0.0
    digests: dict[Task, str] = field(default_factory=dict)  # Of the blocks that are stored.
    failures: dict[Task, str] = field(default_factory=dict)  # Empty text: it needed a failed task.
    computed: int = 0
    seconds: float = 0.0  # Spent inside tasks.

    @property
    def reused(self) -> int:
        return len(self.digests) - self.computed


def execute(
    plans: Sequence[Plan],
    blocks: Blocks,
    engine: Callable[[], Engine],
    *,
    timeout: float = 30.0,
    progress: Callable[[Outcome], None] = lambda outcome: None,
) -> Outcome:
    """Store every block that can be computed. `engine` is called once a block is missing."""
    return _Runner(plans, blocks, engine, timeout, progress).run()


class _Runner:
    def __init__(
        self,
        plans: Sequence[Plan],
        blocks: Blocks,
        engine: Callable[[], Engine],
        timeout: float,
        progress: Callable[[Outcome], None],
    ) -> None:
        self.blocks, self.start, self.timeout, self.progress = blocks, engine, timeout, progress
        self.plan_of = {task: plan for plan in plans for task in plan.tasks}
        self.outcome = Outcome(len(self.plan_of), sum(task.seconds for task in self.plan_of))
        # One task of each plan goes first, so that workers compile different kernels at once.
        longest = sorted(plans, key=lambda plan: -sum(task.seconds for task in plan.tasks))
        firsts = [task for plan in longest for task in plan.tasks[:1]]
        self.queue = deque(dict.fromkeys([*firsts, *self.plan_of]))
        self.waiting: dict[Task, list[Task]] = {}
        self.flying: dict[int, tuple[Task, str, int]] = {}
        self.engine: Engine | None = None
        self.tickets = self.bytes_flying = self.capacity = 0
        self.checked = 0.0
        self.block_of = lru_cache(maxsize=8)(self._load)

    def run(self) -> Outcome:
        while self.queue or self.flying:
            # Two tasks a worker: the next one is already there when the first ends.
            while self.queue and len(self.flying) <= 2 * self.capacity:
                if self.bytes_flying > BYTES_IN_FLIGHT:
                    break
                self._advance(self.queue.popleft())
            if self.engine is not None and self.flying:
                for finished in self.engine.collect(_POLL_SECONDS):
                    self._receive(finished)
                self._check(self.engine)
            self.progress(self.outcome)
        return self.outcome

    def _check(self, engine: Engine) -> None:
        """Follow the cluster's size, and notice when it is lost or empty."""
        if time.monotonic() - self.checked > 2 * _POLL_SECONDS:
            self.capacity = engine.capacity()
            if self.capacity == 0 and self.flying:
                wait_for_workers(engine, self.timeout)
            self.checked = time.monotonic()

    def _load(self, task: Task) -> Block:
        block = self.blocks.get(self.outcome.digests[task])
        if block is None:
            raise RunError("A block vanished from the result folder while the run needed it.")
        return block

    def _advance(self, task: Task) -> None:
        for needed in task.needs():
            if needed in self.outcome.failures:
                self.outcome.failures[task] = ""
                return self._ended(task)
            if needed not in self.outcome.digests:
                return self.waiting.setdefault(needed, []).append(task)
        arguments = task.resolve(self.block_of)
        digest = task_digest(task.function, arguments)
        if self.blocks.get(digest) is not None:
            self.outcome.digests[task] = digest
            self._ended(task)
            return self.progress(self.outcome)
        if self.engine is None:
            self.engine = self.start()
            self._check(self.engine)
        payload = cloudpickle.dumps((task.function, arguments))
        size = len(payload) + self.plan_of[task].block_bytes(task)
        self.tickets += 1
        self.flying[self.tickets] = task, digest, size
        self.bytes_flying += size
        return self.engine.submit(self.tickets, payload)

    def _receive(self, finished: Finished) -> None:
        task, digest, size = self.flying.pop(finished.ticket)
        self.bytes_flying -= size
        error = finished.error if finished.block is None else self._misfit(task, finished.block)
        if finished.block is None or error:
            self.outcome.failures[task] = f"{self.plan_of[task].describe(task)}: {error}"
        else:
            self.blocks.put(digest, finished.block)
            self.outcome.digests[task] = digest
            self.outcome.computed += 1
            self.outcome.seconds += finished.seconds
        self._ended(task)

    def _misfit(self, task: Task, block: Block) -> str:
        plan = self.plan_of[task]
        try:
            for name in task.writes:
                fitted(block, name, plan.cell(task, name), plan.declared[name].dtype)
        except (KeyError, ValueError) as error:
            return explain(error)
        return ""

    def _ended(self, task: Task) -> None:
        self.outcome.estimate_done += task.seconds
        self.queue.extendleft(reversed(self.waiting.pop(task, [])))
