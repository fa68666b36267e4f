"""What an engine must do, and the one function that its workers run."""

import pickle
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

from pydantic import Field, model_validator

from sysrisk_dist.errors import RunError
from sysrisk_dist.graph.digest import code_version
from sysrisk_dist.locations import redacted
from sysrisk_dist.settings import Settings

if TYPE_CHECKING:
    from sysrisk_dist.graph.plan import Block

RETRIES = 3


class EngineOptions(Settings):
    """The `[engine]` section. It never changes a result, and is not stored with one."""

    name: Literal["dask", "ray", "serial"] | None = None
    """The default is Dask, or Ray for a ray:// address."""
    workers: int | None = Field(default=None, ge=1)
    """Processes of a local cluster. The default is one per core."""
    address: str | None = None
    """A running cluster: tcp:// or tls:// for Dask; ray:// or HOST:PORT for Ray."""
    timeout: float = Field(default=30.0, gt=0.0)
    """Seconds to wait for a connection, and again for a first worker."""
    tls_ca: str | None = None
    """File of the authority that signed the Dask cluster's certificates."""
    tls_cert: str | None = None
    """File of this client's certificate."""
    tls_key: str | None = None
    """File of this client's key, unless the certificate's file holds it."""
    token_file: str | None = None
    """File of the Ray cluster's token."""

    @property
    def kind(self) -> str:
        return self.name or ("ray" if (self.address or "").startswith("ray://") else "dask")

    @model_validator(mode="after")
    def _address_suits_engine(self) -> Self:
        if self.address is None:
            return self
        scheme, _, place = self.address.rpartition("://")
        allowed = {"dask": ("", "tcp", "tls"), "ray": ("", "ray"), "serial": ()}[self.kind]
        host, _, port = place.rpartition(":")
        if redacted(f"://{place}") != f"://{place}":
            raise ValueError("the address holds credentials; use tls_cert or token_file instead")
        if self.kind == "serial":
            raise ValueError("the serial engine runs here; remove the address")
        if scheme not in allowed or not (host and port.isdigit() and int(port) < 65536):
            forms = (
                "tcp://HOST:PORT or tls://HOST:PORT"
                if self.kind == "dask"
                else "ray://HOST:PORT or HOST:PORT"
            )
            raise ValueError(f"'{self.address}' is no address for {self.kind}; write {forms}")
        if self.workers is not None:
            raise ValueError("a running cluster has its own workers; remove --workers")
        return self


@dataclass(frozen=True)
class Finished:
    """A task that ended, with its block or, after the engine's retries, its error."""

    ticket: int
    block: "Block | None" = None
    seconds: float = 0.0
    error: str = ""


class Engine(Protocol):
    """Scheduling, retries and transport belong to the library behind it."""

    def capacity(self) -> int:
        """How many tasks the workers can run at once, now. Raises if the cluster is lost."""

    def evaluate(self, expression: str) -> dict[str, Any]:
        """Evaluate Python source on each worker. It works without this package installed."""

    def submit(self, ticket: int, payload: bytes) -> None:
        """Have some worker run `perform(payload, code_version())`."""

    def collect(self, timeout: float) -> list[Finished]:
        """Return the tasks that have ended, waiting at most about `timeout` for the first."""


def perform(payload: bytes, expected: str) -> "tuple[Block, float]":
    """Run a pickled (function, arguments). A worker that joined late is checked here."""
    from sysrisk_dist.graph.call import call  # It loads xarray, which only workers need.

    if code_version() != expected:
        raise RunError(
            f"a worker has other code or libraries ({code_version()}) than the driver "
            f"({expected}); install the same versions on it"
        )
    function, arguments = pickle.loads(payload)
    start = time.perf_counter()
    return call(function, arguments), time.perf_counter() - start


def explain(error: BaseException) -> str:
    """An exception in one line."""
    lines = str(error).strip().splitlines()
    return redacted(f"{type(error).__name__}: {lines[0] if lines else ''}"[:400])
