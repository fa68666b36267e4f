"""Let the processes of a first run compile different kernels, not all the same ones in turn."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

_PATIENCE = 60.0  # Seconds. After that a process compiles for itself.


def _lock_file(kernel: Any) -> Path | None:
    """None if there is nothing to compile, or no cache through which to share it."""
    with suppress(Exception):
        if not (kernel.overloads or kernel._cache._cache_file._load_index()):
            return Path(kernel.stats.cache_path, f"{kernel.__name__}.lock")
    return None


def compile_apart(calls: dict[Any, Callable[[], object]]) -> None:
    """Make each kernel's call, which compiles it. Those that another process is at come last."""
    left = {file: call for kernel, call in calls.items() if (file := _lock_file(kernel))}
    for patience in (0.0, _PATIENCE):
        for file, call in list(left.items()):
            from filelock import FileLock

            with suppress(OSError), FileLock(file, timeout=patience):  # A timeout is an OSError.
                call()
                del left[file]
