"""Run tasks one after another in this process."""

from collections import deque
from typing import Any

from sysrisk_dist.engines.base import Finished, explain, perform
from sysrisk_dist.graph.digest import code_version


class SerialEngine:
    def __init__(self) -> None:
        self._queue: deque[tuple[int, bytes]] = deque()

    def capacity(self) -> int:
        return 1

    def evaluate(self, expression: str) -> dict[str, Any]:
        return {}

    def submit(self, ticket: int, payload: bytes) -> None:
        self._queue.append((ticket, payload))

    def collect(self, timeout: float) -> list[Finished]:
        ticket, payload = self._queue.popleft()
        try:
            return [Finished(ticket, *perform(payload, code_version()))]
        except Exception as error:
            return [Finished(ticket, error=explain(error))]
