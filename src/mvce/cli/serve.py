"""`mvce serve`."""

import argparse
import logging
import signal
import sys
from contextlib import suppress
from pathlib import Path

from mvce.cli.flags import add_home

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a YAML file of datasets")
    add_home(parser)
    parser.add_argument(
        "--port", type=_port, default=4200, help="for the Prefect UI and API (default: 4200)"
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on; any but loopback needs PREFECT_SERVER_API_AUTH_STRING "
        "(default: 127.0.0.1)",
    )


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"must be a number up to 65535, not {text!r}")
    return int(text)


def run(args: argparse.Namespace) -> None:
    from mvce.service.config import read_config
    from mvce.service.listener import Endpoint, require_protection
    from mvce.service.serve import serve

    require_protection(args.host)
    datasets = read_config(args.config)
    _log_to_terminal()
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)
    with suppress(KeyboardInterrupt):  # being asked to stop is how a service ends well
        serve(datasets, args.home, Endpoint(args.host, args.port))


def _stop(*_: object) -> None:
    """A second signal kills this process at once. Its children still notice, and end."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    raise KeyboardInterrupt


def _log_to_terminal() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%Y-%m-%d %H:%M:%S"))
    log = logging.getLogger("mvce.service")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
