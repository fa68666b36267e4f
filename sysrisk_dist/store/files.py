"""A result folder's files, as the driver and the workers reach them. A file is whole or absent."""

import hashlib
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from fsspec.implementations.local import LocalFileSystem

from sysrisk_dist.locations import filesystem

RESULTS, WORK = "results.zarr", ".sysrisk"
T = TypeVar("T")
U = TypeVar("U")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


class Files:
    """Names are relative to the folder. Only its location travels: credentials are each host's."""

    def __init__(self, location: str) -> None:
        self.system, self.path = filesystem(location)
        self.is_local = isinstance(self.system, LocalFileSystem)
        self.location = self.path if self.is_local else location

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, (self.location,)

    def read(self, name: str) -> bytes | None:
        try:
            if self.is_local:
                with open(f"{self.path}/{name}", "rb") as file:  # noqa: PTH123  (it is hot)
                    return file.read()
            return bytes(self.system.cat_file(f"{self.path}/{name}"))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, name: str, content: bytes, *, durable: bool = False) -> None:
        """No reader and no crash sees a part. An object store sees to that itself."""
        if not self.is_local:
            self.system.pipe_file(f"{self.path}/{name}", content)
            return
        target = Path(self.path, name)
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with scratch.open("wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            scratch.replace(target)
        except BaseException:
            scratch.unlink(missing_ok=True)
            raise

    def write_durably(self, contents: Mapping[str, bytes]) -> None:
        self.each(lambda name: self.write(name, contents[name], durable=True), contents)

    def move(self, source: str, target: str) -> None:
        source, target = f"{self.path}/{source}", f"{self.path}/{target}"
        if self.is_local:
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            Path(source).replace(target)
        else:
            self.system.cp_file(source, target)
            self.system.rm_file(source)

    def sync(self, folders: Iterable[str]) -> None:
        """Make the names in these folders outlast a power cut, where the system can."""
        for folder in folders if self.is_local else ():
            with suppress(OSError):
                handle = os.open(f"{self.path}/{folder}", os.O_RDONLY)
                try:
                    os.fsync(handle)
                finally:
                    os.close(handle)

    def names(self, folder: str) -> set[str]:
        """Every file below a folder, relative to it."""
        root = f"{self.path}/{folder}"
        if not self.is_local:
            found = (name for name in self.system.find(root) if not name.endswith("/"))
            return {name.removeprefix(f"{root}/") for name in found} - {root}
        return {
            f"{parent[len(root) :]}/{name}"[1:].replace(os.sep, "/")
            for parent, _, names in os.walk(root)
            for name in names
        }

    def remove(self, names: Iterable[str]) -> None:
        def remove(name: str) -> None:
            with suppress(FileNotFoundError):
                self.system.rm_file(f"{self.path}/{name}")

        self.each(remove, names)

    def prune(self, folder: str) -> None:
        """Remove the empty folders below one."""
        for parent, _, names in os.walk(f"{self.path}/{folder}", topdown=False):
            if self.is_local and not names:
                with suppress(OSError):
                    Path(parent).rmdir()

    def each(self, function: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """Requests to an object store go side by side."""
        if self.is_local:
            return list(map(function, items))
        with ThreadPoolExecutor(16) as pool:
            return list(pool.map(function, items))


_OPENED: dict[str, Files] = {}


def _opened(location: str) -> Files:
    """A worker keeps the connection of the folder that it last wrote to."""
    if (files := _OPENED.get(location)) is None:
        _OPENED.clear()
        files = _OPENED[location] = Files(location)
    return files
