"""Loaded by local Dask workers, so that Ctrl-C reaches the driver alone and it can end them."""

import signal
from typing import Any


def dask_setup(worker: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
