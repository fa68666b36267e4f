"""Keep one lost TLS connection from ending the others of a Dask process.

OpenSSL keeps a queue of errors for each thread. From its version 3.4, a broken pipe goes there, and
Python 3.13 reports it without emptying the queue. The next healthy connection that has nothing to
read then gets the same error, so a scheduler that loses one worker drops others, and its client.

Dask can load this module itself: `--preload sysrisk_dist.engines.tls_errors`.
"""

import ssl
import sys
from contextlib import suppress
from typing import Any


def _empty_queue() -> None:
    """Python has no call for this alone, but does it after refusing a list of ciphers."""
    with suppress(ssl.SSLError):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("none of them")


def isolate() -> None:
    """Empty the queue whenever a stream closes, as Tornado's do at once after any error."""
    stream: Any = getattr(sys.modules.get("tornado.iostream"), "SSLIOStream", None)
    if stream is None or stream.close_fd.__module__ == __name__:
        return
    usual = stream.close_fd

    def close_fd(self: Any) -> None:
        try:
            usual(self)
        finally:
            _empty_queue()

    stream.close_fd = close_fd
    _empty_queue()


def dask_setup(server: Any) -> None:
    isolate()
