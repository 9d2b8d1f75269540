"""Whether a host is this machine alone."""

import ipaddress
from urllib.parse import urlsplit


def is_loopback(host: str) -> bool:
    """For a bare name or address. No name is looked up, since its answer could change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def on_loopback(url: str) -> bool:
    """For a URL, or for `//host:port`."""
    return is_loopback(urlsplit(url).hostname or "")
