"""Keep parsed rows in a temporary file, so that a large text file is parsed only once.

The file has no name and ends with its process. It is only a shortcut: where it is too large, cannot
be written or has been sent to another process, it holds nothing, and the caller parses again.
"""

import contextlib
import shutil
import tempfile
import weakref
from collections import defaultdict
from typing import IO, Any

import numpy as np

from sysrisk_dist.kernels import Array

MOST_BYTES = 2 * 2**30  # The temporary folder may be memory, or count against a pod's quota.


class Spool:
    """Rows of floats by key. Add them all, then read from any thread."""

    def __init__(self, width: int) -> None:
        self._width, self._rows, self._room = width, 0, 0
        self._file: IO[bytes] | None = None
        self._parts: dict[int, list[slice]] = defaultdict(list)
        self._incomplete: set[int] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self._width,)

    def add(self, key: int, rows: Array) -> None:
        with contextlib.suppress(OSError):
            if self._file is None:
                # Unbuffered, so that a full disk shows here and nowhere later.
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
                self._room = min(MOST_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // 4)
            if rows.nbytes <= self._room and self._file.write(rows.tobytes()) == rows.nbytes:
                self._parts[key].append(slice(self._rows, self._rows + len(rows)))
                self._rows, self._room = self._rows + len(rows), self._room - rows.nbytes
                return
        self._room = 0
        self._incomplete.add(key)

    def get(self, key: int) -> Array | None:
        """All the rows that were added under a key, in their order, or None."""
        if self._file is None or key not in self._parts or key in self._incomplete:
            return None
        stored = np.memmap(self._file, float, "r", shape=(self._rows, self._width))
        return np.concatenate([np.asarray(stored[part]) for part in self._parts[key]])
