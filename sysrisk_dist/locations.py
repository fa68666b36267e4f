"""Paths and URLs: local folders and S3 behind one interface, and no secrets in messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sysrisk_dist.errors import InputError, RunError, how_to_install


def is_url(location: str) -> bool:
    return re.match(r"[a-z][a-z0-9+]+://", location) is not None


def redacted(text: str) -> str:
    """Remove user names, passwords and queries from any URL in a text."""
    return re.sub(r"(://[^\s?]*)\?\S*", r"\1", re.sub(r"://\S*@", "://", text))


def filesystem(location: str) -> tuple[Any, str]:
    """Return the fsspec file system of a path or URL, and the path within it."""
    import fsspec

    if not is_url(location):
        local = fsspec.filesystem("file", auto_mkdir=True)
        return local, local._strip_protocol(location)
    if redacted(location) != location:
        raise InputError(
            f"{redacted(location)}: the URL holds credentials, which would end up in the stored "
            "job. Put them in the environment, such as AWS_ACCESS_KEY_ID."
        )
    try:
        # Another run may write here at any time, so listings are never cached.
        return fsspec.url_to_fs(location, use_listings_cache=False, skip_instance_cache=True)
    except ImportError:
        raise InputError(
            f"{location}: its file system is not installed. {how_to_install('s3')}"
            if location.startswith("s3")
            else f"{location}: its file system is not installed. Give a path, or a URL with s3://."
        ) from None
    except ValueError as error:
        raise InputError(f"{location}: {error}. Give a path, or a URL with s3://.") from None


def zarr_store(location: str, *, read_only: bool = True) -> Any:
    """What to hand Zarr for a path or URL. Left to itself, it would trust stale S3 listings."""
    if not is_url(location):
        return location
    from zarr.storage import FsspecStore

    return FsspecStore.from_url(location, {"use_listings_cache": False}, read_only=read_only)


@contextmanager
def storage_errors(location: str, error: type[Exception], remedy: str) -> Iterator[None]:
    """Turn a failure of the disk or the object store into a message."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as failure:
        remote = type(failure).__module__.startswith(("botocore", "aiobotocore", "aiohttp"))
        if not (isinstance(failure, OSError) or remote):
            raise
        cause = getattr(failure, "strerror", None) or str(failure) or type(failure).__name__
        raise error(redacted(f"{location}: {cause}. {remedy}")) from failure
