"""Load a command's libraries quickly. Only the command line does this, in a process of its own."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# By the variable with which a user may choose otherwise: mallopt's number for it, and bytes.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": (-1, 2**27), "MALLOC_MMAP_THRESHOLD_": (-3, 2**25)}


@contextmanager
def loading() -> Iterator[None]:
    """Imports make millions of lasting objects, among which there is no garbage to look for."""
    if "xarray" in sys.modules:  # Another program is calling, and its objects may not last.
        yield
        return
    gc.disable()
    try:
        _put_off_dask()
        yield
    finally:
        gc.freeze()  # A collection would also touch, and so copy, the pages that forks share.
        gc.set_threshold(50_000)  # A compilation makes millions more.
        gc.enable()
        _keep_memory()


def _keep_memory() -> None:
    """Else glibc gives each window's arrays back to the system, and the next faults them in."""
    for name, (option, size) in _MALLOC.items():
        if sys.platform == "linux" and name not in os.environ:
            with suppress(OSError, AttributeError):
                ctypes.CDLL(None).mallopt(option, size)


class _Late:
    def __init__(self, compat: Any) -> None:
        self._known, self._load = compat._cached_duck_array_modules, compat.DuckArrayModule

    def __getattr__(self, name: str) -> Any:
        if name == "type" and "dask.array" not in sys.modules:
            return ()
        self._known["dask"] = self._load("dask")
        return getattr(self._known["dask"], name)


def _put_off_dask() -> None:
    """Keep xarray from importing Dask's arrays only to learn that a NumPy array is none of them.

    That takes a tenth of a small job. xarray has no public way to put it off, so this does nothing
    if xarray has changed.
    """
    with suppress(ImportError, AttributeError):
        from xarray.namedarray import pycompat

        late: Any = _Late(pycompat)
        pycompat._cached_duck_array_modules.setdefault("dask", late)
