"""Small work, on processes forked from the command's head start: it ends before a cluster is up."""

import multiprocessing
import pickle
import signal
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle

from sysrisk_dist.engines.base import RETRIES, Finished, explain
from sysrisk_dist.engines.head_start import script_hidden
from sysrisk_dist.engines.serial import SerialEngine


def _serve(pipe: Connection) -> None:
    """A worker ends with its pipe, and so with the command, however that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):
        while True:
            message = pipe.recv_bytes()
            try:
                function, arguments = pickle.loads(message)
                answer = pickle.dumps((function(*arguments), ""))
            except Exception as error:
                answer = pickle.dumps((None, explain(error)))
            pipe.send_bytes(answer)


class PoolEngine(SerialEngine):
    """Values stay in this process, and travel with each task that needs them."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self._size, self._deaths = size, Counter[int]()
        self._processes: dict[Connection, Any] = {}
        self._busy: dict[Connection, int] = {}

    def workers(self) -> dict[str, int]:
        return {"this machine": self._size}

    def _idle(self) -> Connection:
        for pipe in self._processes.keys() - self._busy.keys():
            return pipe
        context = multiprocessing.get_context("forkserver")
        pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with script_hidden():
            process.start()
        theirs.close()
        self._processes[pipe] = process
        return pipe

    def _hand_out(self) -> None:
        while self._queue and len(self._busy) < self._size:
            if (ticket := self._queue.popleft()) in self._calls:
                function, arguments, inputs = self._calls[ticket]
                message = cloudpickle.dumps((function, (*arguments, *map(self._value, inputs))))
                self._busy[pipe := self._idle()] = ticket
                with suppress(OSError):  # A dead worker is noticed when its answer is due.
                    pipe.send_bytes(message)

    def collect(self, timeout: float) -> list[Finished]:
        self._hand_out()
        finished, ready = [], wait(list(self._busy), timeout)
        for pipe in [pipe for pipe in self._busy if pipe in ready]:
            ticket = self._busy.pop(pipe)
            try:
                answer, error = pickle.loads(pipe.recv_bytes())
            except (EOFError, OSError):
                self._end(pipe)
                self._deaths[ticket] += 1
                if self._deaths[ticket] <= RETRIES:
                    self._queue.appendleft(ticket)
                    continue
                answer, error = None, "its worker died each time, perhaps for want of memory"
            if ticket in self._calls:
                self._values[ticket] = answer
                finished.append(Finished(ticket, answer, error))
        self._hand_out()
        return finished

    def _end(self, pipe: Connection) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()  # They take a moment to go, which they can spend together.
        for pipe in list(self._processes):
            self._end(pipe)


@contextmanager
def pool_engine(size: int) -> Iterator[PoolEngine]:
    engine = PoolEngine(size)
    try:
        yield engine
    finally:
        engine.close()
