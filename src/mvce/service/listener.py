"""The socket on which a home's server listens."""

import errno
import os
import socket
from typing import NamedTuple

from mvce.base.errors import InputError
from mvce.base.loopback import is_loopback

LOOPBACK = "127.0.0.1"


class Endpoint(NamedTuple):
    host: str
    port: int  # 0 takes any that is free


def require_protection(host: str) -> None:
    """Whoever can call Prefect's API can run code here, so other machines need a password."""
    if not is_loopback(host) and not os.environ.get("PREFECT_SERVER_API_AUTH_STRING"):
        raise InputError(
            f"Refusing to listen on {host!r} without a password, since anyone who can reach the "
            "server can run code through it. Set PREFECT_SERVER_API_AUTH_STRING=user:password, "
            "or leave out --host."
        )


def listen(endpoint: Endpoint) -> socket.socket:
    """A listening socket."""
    host, port = endpoint
    require_protection(host)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as why:
        if why.errno == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} on {host} is in use. Stop what listens there, or choose another "
                "with --port. If it is a Prefect server, set PREFECT_API_URL to use it."
            ) from None
        raise InputError(
            f"Cannot listen on {host}, port {port}: {why.strerror}. Check --host and --port."
        ) from None
    # Connections inherit this. Without it, each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def api_url(listener: socket.socket) -> str:
    """The URL by which this machine reaches the API on a socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/api" if ":" in host else f"http://{host}:{port}/api"
