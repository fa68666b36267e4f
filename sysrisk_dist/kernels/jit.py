"""How every kernel is compiled: without the GIL, on one thread, cached on disk if possible.

Numba is imported at the first call of a kernel, so a process that only plans never waits for it.
"""

import copy
import hashlib
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

KERNELS: list[Any] = []  # Numba's dispatchers of those that were used.
_MAKING = threading.Lock()


class _Kernel:
    """Stands for the dispatcher, to callers and to Numba when it compiles a kernel's callers."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, options
        self._made: Any = None

    def _dispatcher(self) -> Any:
        with _MAKING:
            if self._made is None:
                self._made = _jit(self.py_func, **self._options)
        return self._made

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return (self._made or self._dispatcher())(*arguments, **named)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._dispatcher(), name)

    def __reduce__(self) -> str:
        return self.py_func.__name__


@cache
def _sources() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _compile(function: F, **options: Any) -> F:
    return cast(F, _Kernel(function, options))


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    import numba

    from sysrisk_dist.kernels import shipped

    # Without forced inlining, a kernel's call binds to whichever copy of the callee was loaded
    # first. A fresh copy and a cached one order their sums differently, and so differ in bits.
    folder = shipped.choose()
    options |= {"nogil": True, "error_model": "numpy", "forceinline": True}
    options["no_cfunc_wrapper"] = True  # Nothing calls a kernel from C.
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable cache folder: compile in each process.
        compiled = numba.njit(**options)(function)
    else:
        # Numba has no public way to say more about a cache.
        with suppress(AttributeError):
            # It checks a cached kernel against its own file only, and would miss a change to one
            # that is inlined from another.
            compiled._cache._cache_file._source_stamp = _sources()
            if folder:
                _look_first_in(folder, compiled._cache._cache_file)
            _harden(compiled._cache)
    KERNELS.append(compiled)
    return compiled


def _with_checksums(files: Any) -> None:
    read, write, dump = files._load_data, files._save_data, files._dump

    def write_checked(name: str, data: Any) -> None:
        content = dump(data)
        write(name, (hashlib.sha256(content).digest(), content))

    def read_checked(name: str) -> Any:
        checksum, content = read(name)  # Damaged machine code would load, and then run.
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None

    files._load_data, files._save_data = read_checked, write_checked


def _look_first_in(folder: Path, files: Any) -> None:
    ahead, load = copy.copy(files), files.load
    ahead._cache_path, ahead._index_path = str(folder), str(folder / files._index_name)
    _with_checksums(ahead)
    files.load = lambda key: ahead.load(key) or load(key)


def _harden(cache: Any) -> None:
    """Let a full or damaged cache cost a compilation, and nothing more."""
    files, load, save = cache._cache_file, cache.load_overload, cache.save_overload

    def load_or_forget(*key: Any) -> Any:
        try:
            return load(*key)
        except Exception:
            with suppress(Exception):
                files.flush()
            return None

    def save_if_possible(*entry: Any) -> None:
        try:
            save(*entry)
        except Exception:
            # The index may name a file that was not replaced, and holds an older kernel.
            with suppress(Exception):
                Path(files._index_path).unlink()

    _with_checksums(files)
    cache.load_overload, cache.save_overload = load_or_forget, save_if_possible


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
