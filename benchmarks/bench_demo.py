"""The demo's first run, which compiles its kernels, and its second."""

import os
import tempfile
from collections.abc import Iterator
from unittest import mock

from benchmarks.harness import Row, command, within


def rows() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=f"{folder}/kernels"),
    ):
        first, second = (command("demo", "--out", f"{folder}/{run}") for run in (1, 2))
    yield within("`sysrisk demo`, compiling", first.seconds, 90)
    yield within("... again, into another folder", second.seconds, 20)
