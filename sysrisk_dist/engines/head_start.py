"""Import the local workers' libraries once, on another core, while the command reads its data.

Each Dask worker would otherwise spend three seconds on imports before its first task. Here a fork
server does them, and the workers are forked from it. A process has only one such server, so the
command line starts it and the Python API, whose process is the caller's, does not.
"""

import atexit
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import forkserver

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


def _server() -> int | None:
    return getattr(getattr(forkserver, "_forkserver", None), "_forkserver_pid", None)


_started: int | None = None


def begin(preload: str) -> None:
    """Start a server that imports the module `preload`. Only Linux forks such a process safely."""
    global _started
    if sys.platform != "linux" or _server() is not None:
        return
    # The server must import what this process would, and nothing from the working folder.
    changes = ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        forkserver.set_forkserver_preload([preload])
        # An OSError may be a temporary folder whose path is too long for a socket.
        with suppress(OSError), script_hidden():
            forkserver.ensure_running()
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
    _started = _server()
    atexit.register(_end)


def start_method() -> str:
    """How `multiprocessing` should start a worker."""
    return "forkserver" if _started is not None and _started == _server() else "spawn"


@contextmanager
def script_hidden() -> Iterator[None]:
    """A new worker would run the caller's script again, unless that passes for a named module."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _end() -> None:
    """A server that is still importing would keep the command's output open after its end."""
    if _started is not None and _started == _server():
        with suppress(OSError):
            os.kill(_started, signal.SIGKILL)
