"""How every kernel is compiled: without the GIL, on one thread, cached on disk if possible."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _sources() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _compile(function: F, **options: Any) -> F:
    # Without forced inlining, a kernel's call binds to whichever copy of the callee was loaded
    # first. A fresh copy and a cached one order their sums differently, and so differ in bits.
    options |= {"nogil": True, "error_model": "numpy", "forceinline": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable cache folder: compile in each process.
        return cast(F, numba.njit(**options)(function))
    # Numba checks a cached kernel against its own file only, and would miss a change to one that
    # is inlined from another. It has no public way to say more.
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = _sources()
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile with strict floating-point arithmetic."""
    return _compile(function, fastmath=False)


def fused_kernel(function: F) -> F:
    """Let a product and a sum become one instruction, but keep their order."""
    return _compile(function, fastmath={"contract"})


def vector_kernel(function: F) -> F:
    """Let sums be reordered into SIMD lanes. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def inlined(function: F) -> F:
    """Paste into the caller. A kernel that takes another as argument needs this to be cached."""
    return _compile(function, inline="always")
