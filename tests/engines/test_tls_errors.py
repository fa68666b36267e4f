"""One lost TLS connection must not end its thread's others."""

import _ssl
import asyncio
import ctypes
import socket
import subprocess
import sys

import pytest
from distributed import Security
from tornado.iostream import IOStream, SSLIOStream, StreamClosedError

from sysrisk_dist.engines import tls_errors
from sysrisk_dist.engines.preflight import PROBE
from tests.engines import rig

ASK = """
import sys
from distributed import Client, Security
address, secrets = sys.argv[1:]
files = {"ca_file": "ca.pem", "client_cert": "client.pem", "client_key": "client.key"}
security = Security(**{f"tls_{key}": f"{secrets}/{name}" for key, name in files.items()})
who = "__import__('tornado.iostream').iostream.SSLIOStream.close_fd.__module__"
with Client(address, security=security) as client:
    print(client.run_on_scheduler(eval, who))
    print(*client.run(eval, who).values(), *client.run(eval, who, nanny=True).values())
"""


@pytest.fixture
def unmended(monkeypatch):
    monkeypatch.setattr(SSLIOStream, "close_fd", IOStream.close_fd)


async def pair(security):
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("worker")["ssl_context"]
    with socket.create_server(("127.0.0.1", 0)) as listener:
        near = IOStream(socket.create_connection(listener.getsockname()))
        far = IOStream(listener.accept()[0])
    return await asyncio.gather(far.start_tls(True, server), near.start_tls(False, client))


def survives(lose):
    """Whether a server still hears one worker after `lose` has had both ends of another's link."""

    async def story():
        security = Security.temporary()
        (kept, worker), lost = await pair(security), await pair(security)
        try:
            await worker.write(b"1")
            await kept.read_bytes(1)
            await lose(*lost)
            heard = kept.read_bytes(1)  # With nothing to read yet, OpenSSL consults its queue.
            await worker.write(b"2")
            return await heard == b"2"
        except (StreamClosedError, OSError):
            return False
        finally:
            for stream in (kept, worker, *lost):
                stream.close()

    return asyncio.run(story())


async def hang_up(server, worker):
    """As Dask closes a connection. Only OpenSSL 3.4 and later leave an error behind."""
    worker.socket.shutdown(socket.SHUT_RDWR)
    worker.close()
    with pytest.raises((StreamClosedError, OSError)):
        await server.read_bytes(1)


async def leave_an_error(server, worker):
    """The same state on any OpenSSL."""
    library = ctypes.CDLL(getattr(_ssl, "__file__", None))
    if not hasattr(library, "BIO_new_file"):
        pytest.skip("this Python hides its OpenSSL")
    library.BIO_new_file(b"/no/such/file", b"r")
    server.close()


@pytest.mark.parametrize("lose", [hang_up, leave_an_error])
@pytest.mark.parametrize("mend", [lambda: tls_errors.dask_setup(None), lambda: eval(PROBE)])
def test_other_connections_outlive_a_lost_one(unmended, mend, lose):
    mend()
    assert survives(lose)


def test_a_cluster_that_serves_many_runs_is_mended_once(unmended):
    tls_errors.isolate()
    first = SSLIOStream.close_fd
    tls_errors.isolate()
    assert SSLIOStream.close_fd is first is not IOStream.close_fd


@pytest.mark.cluster
def test_the_scripts_nodes_are_mended_before_any_run(tmp_path):
    hosts = rig.Hosts(tmp_path)
    try:
        hosts.start("head", "dask")
        hosts.start("one", "dask")
        secrets = hosts.secrets
        address = f"tls://{hosts.address('head')}:{hosts.ports['PORT']}"
        line = [*hosts.on("client"), sys.executable, "-c", ASK, address, secrets]
        ended = subprocess.run(line, capture_output=True, text=True, timeout=120)
    finally:
        hosts.close()
    assert ended.stdout.split() == [tls_errors.__name__] * 3, ended.stderr
