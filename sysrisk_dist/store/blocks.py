"""Finished blocks, one file each, named by their digest. A file is whole or absent."""

import io
import uuid
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
from fsspec.implementations.local import LocalFileSystem

from sysrisk_dist.graph.plan import Block


def write_whole(files: Any, path: str, content: bytes) -> None:
    """Write so that no reader, and no crash, ever sees a part. An object store does so itself."""
    if not isinstance(files, LocalFileSystem):
        files.pipe_file(path, content)
        return
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        scratch.write_bytes(content)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


class BlockStore:
    """`guard` runs before each write, and raises if the run no longer owns the folder."""

    def __init__(self, files: Any, path: str, guard: Callable[[], None] = lambda: None) -> None:
        self._files, self._path, self._guard = files, path, guard
        self._stored = {name.rpartition("/")[2] for name in files.find(path)}

    def get(self, digest: str) -> Block | None:
        """Return a block, or None if it is absent or, as after a power cut, fails its checksum."""
        if f"{digest}.npz" not in self._stored:
            return None
        try:
            content = io.BytesIO(self._files.cat_file(f"{self._path}/{digest}.npz"))
            with np.load(content, allow_pickle=False) as arrays:
                return {name.removeprefix("_"): arrays[name] for name in arrays.files}
        except (FileNotFoundError, zipfile.BadZipFile, ValueError, EOFError, NotImplementedError):
            return None

    def put(self, digest: str, block: Block) -> None:
        self._guard()
        content = io.BytesIO()
        arrays: dict[str, Any] = {f"_{name}": values for name, values in block.items()}
        np.savez(content, **arrays)
        write_whole(self._files, f"{self._path}/{digest}.npz", content.getvalue())
        self._stored.add(f"{digest}.npz")

    def keep_only(self, digests: Collection[str]) -> None:
        stale = self._stored - {f"{digest}.npz" for digest in digests}
        if stale:
            self._files.rm([f"{self._path}/{name}" for name in stale])
        self._stored -= stale

    def __len__(self) -> int:
        return len(self._stored)
