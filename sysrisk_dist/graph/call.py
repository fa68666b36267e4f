"""Run one task's function, in the same way on every engine."""

import importlib
import pickle
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sysrisk_dist.graph.plan import Block, map_leaves


class _OneThread:
    """Hold BLAS to one thread while any task runs: its sums depend on the thread count."""

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), 0
        self._controller: Any = None
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._controller is None:
                import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
                from threadpoolctl import ThreadpoolController

                self._controller = ThreadpoolController()
            if self._running == 0:
                self._limit = self._controller.limit(limits=1)
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if self._running == 0:
                    self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def call(function: Callable[..., Mapping[str, Any]], arguments: dict[str, Any]) -> Block:
    """Give the function private, C-ordered arrays, whatever way they travelled."""
    private = map_leaves(
        lambda leaf: np.array(leaf, order="C") if isinstance(leaf, np.ndarray) else leaf, arguments
    )
    with _ONE_THREAD.held():
        block = {name: np.asarray(value) for name, value in function(**private).items()}
    for name, values in block.items():
        if values.dtype.kind not in "biufcM":
            raise TypeError(f"a task returned '{name}' as {values.dtype}; blocks hold only numbers")
    return block


_told: set[tuple[str, str, Any]] = set()


def compiled() -> list[bytes]:
    """The kernels that this process has compiled or loaded."""
    _told.clear()
    return newly_compiled()


def newly_compiled() -> list[bytes]:
    """Those since it was last asked."""
    from sysrisk_dist.kernels.jit import KERNELS

    found = {
        (kernel.py_func.__module__, kernel.py_func.__name__, signature)
        for kernel in KERNELS
        for signature in list(getattr(kernel, "overloads", ()))
    }
    new = found - _told
    _told.update(new)
    return [pickle.dumps(one) for one in new]


def start_numba() -> None:
    """It fills its tables at the first call of any kernel."""
    from sysrisk_dist.kernels.garch import is_stale

    is_stale(np.zeros(1))


def warm(kernels: list[bytes]) -> None:
    """Have what other workers compiled ready before the first task. It can only save time."""
    for described in kernels:
        with suppress(Exception):
            module, name, signature = pickle.loads(described)
            getattr(importlib.import_module(module), name).compile(signature)
