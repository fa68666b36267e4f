"""Run tasks on Dask: a private local cluster, a remote scheduler, or the caller's Client."""

import asyncio
import logging
import operator
import queue
import signal
import ssl
import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, Security

from sysrisk_dist.engines import network, tls_errors
from sysrisk_dist.engines.base import RETRIES, EngineOptions, Finished, explain
from sysrisk_dist.engines.head_start import ONE_THREAD, script_hidden, start_method
from sysrisk_dist.errors import InputError, RunError

_LOCAL = {
    # No web pages, which TLS would not protect, and no monitors that take a core's time.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.nanny.pre-spawn-environ": ONE_THREAD,
    "distributed.worker.preload": ["sysrisk_dist.engines.quiet_worker", tls_errors.__name__],
}


class DaskEngine:
    def __init__(self, client: Client, timeout: float, *, is_local: bool = False) -> None:
        self._client, self._timeout, self.is_local = client, timeout, is_local
        self._run = uuid.uuid4().hex[:12]
        self._futures: dict[int, Future] = {}
        self._allowed: list[str] | None = None
        self._done: queue.SimpleQueue[Finished | None] = queue.SimpleQueue()  # None: cancelled.
        # A pending task makes an adaptive cluster start its first worker.
        self._demand = client.submit(abs, 0, pure=False)

    def _ask(self, coroutine: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call the scheduler, for no longer than the timeout."""
        try:
            if self._client.status == "running":
                return self._client.sync(
                    coroutine, *arguments, callback_timeout=self._timeout, **options
                )
        except (OSError, asyncio.CancelledError):
            pass
        raise RunError(
            "Lost the connection to the Dask scheduler, or it did not answer within "
            f"{self._timeout:g} s. Check the cluster and the network."
        )

    def workers(self) -> dict[str, int]:
        async def threads() -> dict[str, int]:
            return await self._client.nthreads()

        return self._ask(threads)

    def evaluate(self, expression: str, workers: list[str]) -> dict[str, Any]:
        async def on_each() -> dict[str, Any]:
            asked = {
                worker: asyncio.ensure_future(
                    self._client.run(eval, expression, workers=[worker], on_error="ignore")
                )
                for worker in workers
            }
            # One that is frozen or has just left must not hold up the others.
            done, late = await asyncio.wait(asked.values(), timeout=0.8 * self._timeout)
            for waiting in late:
                waiting.cancel()
            return {k: v for one in done if not one.exception() for k, v in one.result().items()}

        return self._ask(on_each)

    def evaluate_on_scheduler(self, expression: str) -> Any:
        async def there() -> Any:
            return await self._client.run_on_scheduler(eval, expression)

        return None if self.is_local else self._ask(there)

    def restrict(self, allowed: list[str], barred: list[str]) -> None:
        self._allowed = allowed if barred else None

    def dashboard(self) -> str | None:
        if self.is_local or "dashboard" not in self._client.scheduler_info().get("services", {}):
            return None
        return str(self._client.dashboard_link)

    def put(self, ticket: int, value: Any) -> None:
        # As a task, unlike scattered data, it outlives the worker that holds it.
        self._submit(ticket, "panel", operator.getitem, ([value], 0), None)

    def submit(
        self,
        ticket: int,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        inputs: Sequence[int] = (),
        fetch: bool = True,
        on: str | None = None,
    ) -> None:
        held = (self._futures[one] for one in inputs)
        future = self._submit(ticket, function.__name__, function, (*arguments, *held), on)
        if fetch:
            cast(Any, self._client.loop).add_callback(self._watch, ticket, future)

    def _submit(
        self, ticket: int, name: str, function: Callable[..., Any], arguments: Any, on: str | None
    ) -> Future:
        if self._client.status != "running":
            self.workers()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._futures[ticket] = self._client.submit(
                function,
                *arguments,
                # Dask learns from the first part how long such tasks take, and grows by that.
                key=(f"sysrisk_{name.strip('_')}-{self._run}", ticket),
                retries=RETRIES,
                workers=[on] if on else self._allowed,
                priority=1 if on else 0,
            )
        return self._futures[ticket]

    async def _watch(self, ticket: int, future: Future) -> None:
        """Fetch the result on the client's own loop, so that a lost worker blocks nothing."""
        try:
            outcome = Finished(ticket, await future)
        except KilledWorker:
            outcome = Finished(ticket, error="it killed several workers; they may lack memory")
        except BaseException as error:
            if ticket not in self._futures:
                return
            if future.status != "error":
                self._done.put(None)
                return
            outcome = Finished(ticket, error=explain(error))
        self._done.put(outcome)

    def collect(self, timeout: float) -> list[Finished]:
        finished: list[Finished] = []
        with suppress(queue.Empty):
            while (outcome := self._done.get(block=not finished, timeout=timeout)) is not None:
                finished.append(outcome)
            if not finished:
                raise RunError(
                    "Lost the connection to the Dask scheduler, or it cancelled the run's tasks. "
                    "Check the cluster and the network."
                )
            self._done.put(None)
        return finished

    def release(self, tickets: Sequence[int]) -> None:
        for ticket in tickets:
            self._futures.pop(ticket).release()

    def close(self) -> None:
        """Leave nothing running on a cluster that outlives the run."""
        self._demand.release()
        self.release(list(self._futures))


@contextmanager
def dask_engine(
    options: EngineOptions, client: Client | None, tell: Callable[[str], None]
) -> Iterator[DaskEngine]:
    is_local = client is None and options.address is None
    tls_errors.isolate()
    with ExitStack() as stack:
        if client is None:
            stack.enter_context(_quiet())
            start = _connect(options, tell) if options.address else _local(options)
            client = stack.enter_context(start)
        elif client.status != "running":
            raise RunError("The Dask Client is closed. Connect a new one.")
        engine = DaskEngine(client, options.timeout, is_local=is_local)
        stack.callback(engine.close)
        yield engine


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for faults that the run survives or reports in its own words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    loggers += [
        logging.getLogger(f"distributed.{name}") for name in ("client", "scheduler", "core")
    ]
    loggers += [logging.getLogger("tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold back a first Ctrl-C until the end: Dask cannot close a cluster that is half started."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def hold(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        if signal.signal(signal.SIGINT, usual) is usual:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _local(options: EngineOptions) -> Iterator[Client]:
    """Loopback only, with a certificate that exists for this run alone."""
    with (
        script_hidden(),
        dask.config.set(_LOCAL | {"distributed.worker.multiprocessing-method": start_method()}),
        tempfile.TemporaryDirectory(prefix="sysrisk-", ignore_cleanup_errors=True) as scratch,
        ExitStack() as stack,
    ):
        with _interrupt_deferred():
            cluster = LocalCluster(
                n_workers=options.workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                protocol="tls://",
                security=Security.temporary(),
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL + 1,
                local_directory=scratch,
                memory_limit=0,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


@contextmanager
def _connect(options: EngineOptions, tell: Callable[[str], None]) -> Iterator[Client]:
    address = str(options.address)
    secure = address.startswith("tls://") or ("://" not in address and options.tls_cert)
    security = _security(options) if secure else None
    if not secure and (options.tls_cert or options.tls_ca):
        raise InputError(f"Certificates are set, but {address} is not encrypted. Write tls://.")
    if not secure and not network.is_loopback(network.host_and_port(address)[0]):
        tell(f"{address} is neither encrypted nor authenticated. Prefer tls://.")
    with network.reach(address, options.timeout) as connection:
        connection.settimeout(options.timeout)
        if security is None:
            try:  # A scheduler speaks first. Dask's client would wait for a silent server forever.
                connection.recv(1)
            except OSError as error:
                raise _no_scheduler(address, error) from None
        else:
            context = security.get_connection_args("client")["ssl_context"]
            network.shake_hands(connection, context, address)
            address = "tls://" + address.removeprefix("tls://")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Versions are compared next, with a verdict.
            client = Client(
                address, security=security, timeout=options.timeout, set_as_default=False
            )
    except Exception as error:
        raise _no_scheduler(address, error) from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=5)


def _no_scheduler(address: str, error: Exception) -> RunError:
    return RunError(
        f"{address} accepts connections, but not as a Dask scheduler of this version "
        f"({explain(error)}). If it uses TLS, write tls:// and set engine.tls_ca, tls_cert and "
        "tls_key."
    )


def _security(options: EngineOptions) -> Security:
    """The job's certificate files, or else those of Dask's own configuration."""
    given = {
        "tls_ca_file": options.tls_ca,
        "tls_client_cert": options.tls_cert,
        "tls_client_key": options.tls_key,
    }
    for path in filter(None, given.values()):
        if not Path(path).is_file():
            # The value is not repeated unless it looks like a path: it might be a pasted key.
            shown = path if "\n" not in path and len(path) < 300 else "A TLS setting"
            raise InputError(f"{shown}: no such certificate or key file. Check the path.")
    security: Any = Security(require_encryption=True, **{k: v for k, v in given.items() if v})
    if not (security.tls_ca_file and security.tls_client_cert):
        raise InputError(
            f"{options.address} needs certificates. Set engine.tls_ca, engine.tls_cert and "
            "engine.tls_key to the files of the cluster's authority and of your client."
        )
    try:
        security.get_connection_args("client")
    except (ssl.SSLError, OSError) as error:
        raise InputError(
            f"The certificate files cannot be loaded ({explain(error)}). Check that engine.tls_ca, "
            "tls_cert and tls_key are PEM files, and that the key is the certificate's."
        ) from None
    return security
