"""Plain checks of an address, whose failures are clearer than a cluster library's."""

import ipaddress
import socket
import ssl
import time

from sysrisk_dist.errors import RunError


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition("://")[2].rpartition(":")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def reach(address: str, timeout: float) -> socket.socket:
    """Connect, and keep trying until `timeout`: a scheduler may still be starting."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            remaining = max(deadline - time.monotonic(), 0.5)
            return socket.create_connection(host_and_port(address), remaining)
        except OSError as error:
            if time.monotonic() >= deadline:
                raise RunError(
                    f"Cannot reach {address} within {timeout:g} s ({error.strerror or error}). "
                    "Check the address, that the cluster runs, and any firewall or tunnel."
                ) from None
        time.sleep(0.25)


def shake_hands(connection: socket.socket, context: ssl.SSLContext, address: str) -> None:
    """Raise unless each side accepts the other's certificate."""
    try:
        with context.wrap_socket(connection) as secured:
            secured.recv(1)  # Under TLS 1.3, a refusal of the client comes after the handshake.
            if secured.pending() == 0 and not secured.recv(1):
                raise ssl.SSLError("closed after the handshake")
    except ssl.SSLCertVerificationError as error:
        raise RunError(
            f"The certificate of {address} is not trusted ({error.verify_message}). Set "
            "engine.tls_ca to the authority that signed it."
        ) from None
    except OSError as error:
        raise RunError(
            f"{address} refused this client's certificate, or does not speak TLS "
            f"({getattr(error, 'reason', None) or error}). Set engine.tls_cert and engine.tls_key "
            "to a pair that the cluster's authority signed."
        ) from None
