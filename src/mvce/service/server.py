"""Find or start the Prefect server that a command talks to. Nothing here imports Prefect early."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from importlib import import_module
from itertools import count
from pathlib import Path

import httpx

from mvce.base.errors import MvceError
from mvce.service import api
from mvce.service.folder import Address, ServerFolder
from mvce.service.listener import LOOPBACK, Endpoint, api_url, listen
from mvce.service.recovery import mark_crashed
from mvce.service.settings import (
    Settings,
    away_from_dotenv,
    environment,
    for_any_server,
    for_home_server,
    server_process,
    without_proxy,
)
from mvce.tasks.backlog import send_backlog

_Process = subprocess.Popen[bytes]
_PATIENCE = 600  # seconds for a server to start or to stop, on a machine that is very busy
_POLL_SECONDS = 0.02  # while a command waits for that; a look costs microseconds
# What a run imports only when it gets there. A command that waits for a server has the time now.
_NEEDED_LATER = ("prefect.flow_engine", "prefect.task_engine")


@contextmanager
def connect(home: Path, check: Callable[[], object] = lambda: None) -> Iterator[str]:
    """Point Prefect at PREFECT_API_URL, else the home's live server, else a new one there.

    Importing Prefect writes to ~/.prefect, so enter this first. It yields the API's URL.
    On leaving, every task run is recorded, and a server that no one else uses has stopped.

    `check` may raise the user's mistakes, and must not import Prefect. It runs while a server
    starts, except in a new home, where it comes first so that a mistake leaves nothing behind.
    """
    with provide(home, None, check) as url:
        from prefect.exceptions import ObjectNotFound

        try:
            yield url
        except (httpx.HTTPError, ObjectNotFound) as why:
            raise MvceError(
                "The run was deleted from the Prefect server. The stored versions are whole."
                if isinstance(why, ObjectNotFound)
                else f"{api.failure(url, why)} The stored versions are whole. Check the server "
                "and its disk, and run again."
            ) from None


@contextmanager
def provide(
    home: Path, endpoint: Endpoint | None, check: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """`connect`, or with an endpoint, a server that has the UI and the scheduler too."""
    folder = ServerFolder(home)
    if url := os.environ.get("PREFECT_API_URL"):
        check()
        api.require_api(url)
        folder.create()
        with _client(url, for_any_server(folder)):
            yield url
        return
    if new := not folder.log.exists():
        check()
    folder.create()
    with _use(folder, endpoint) as (url, launched):
        if not new:
            check()
        with _client(url, for_home_server(folder, url), preload=bool(launched and not endpoint)):
            _await_start(folder, url)
            if launched:  # the last server had no users left, so none of its runs is alive
                mark_crashed(url, before=launched)
            yield url


@contextmanager
def _client(url: str, settings: Settings, *, preload: bool = False) -> Iterator[None]:
    """Prefect reads the environment only when it is imported, which may have been earlier."""
    with environment(settings | without_proxy(url)), ExitStack() as stack:
        with away_from_dotenv():
            import prefect.settings as known

            ours = {getattr(known, key): settings[key] for key in settings if hasattr(known, key)}
            stack.enter_context(known.temporary_settings(ours))
            import_module("mvce.flows.refresh")  # takes seconds, which a new server needs as well
            for module in _NEEDED_LATER if preload else ():
                import_module(module)
        stack.callback(send_backlog)
        yield


@contextmanager
def _use(folder: ServerFolder, endpoint: Endpoint | None) -> Iterator[tuple[str, datetime | None]]:
    """Be a user of the home's server. Yields its URL, and when it was launched if that was here."""
    for attempt in count():
        with folder.lock("users", shared=True) as use:
            with folder.lock("start"):
                now, address, child = datetime.now(UTC), folder.address(), None
                if address is None:
                    address, child = _launch(folder, endpoint)
            if child or not endpoint:
                try:
                    yield address.url, now if child else None
                finally:
                    use.close()
                    _await_stop(folder, child)
                return
        if attempt == 2:
            print("Waiting for the runs that use this home's server to end.", file=sys.stderr)
        time.sleep(0.5)


def _launch(folder: ServerFolder, endpoint: Endpoint | None) -> tuple[Address, _Process]:
    """The server inherits its socket and its lock, so both are its own from the first moment."""
    listener = listen(endpoint or Endpoint(LOOPBACK, 0))
    if sys.stderr.isatty():
        once = "" if (folder.path / "prefect.db").exists() else " and, this once, its database"
        print(f"Starting this home's Prefect server{once}.", file=sys.stderr)
    with listener, folder.lock("server") as life, folder.log.open("wb") as log:
        inherited = [listener.fileno(), life.fileno()]
        role = "service" if endpoint else "embedded"
        address = Address(api_url(listener), service=bool(endpoint))
        folder.announce(address)
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "mvce.service.daemon", role, *map(str, inherited)],
            cwd=folder.path,
            env=server_process(folder, address),
            pass_fds=inherited,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # after Ctrl-C it must still record how the run ended
        )
    return address, child


def _await_start(folder: ServerFolder, url: str) -> None:
    """The socket queues a request until the server is ready to answer it."""
    deadline = time.monotonic() + _PATIENCE
    while folder.has_server() and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if api.request(url, "/version").is_success:
                return
        time.sleep(_POLL_SECONDS)
    last = folder.log.read_text(errors="replace").strip().rpartition("\n")[2]
    raise MvceError(
        f"The Prefect server did not start ({last or 'it gave no reason'}). See {folder.log}. "
        f"Deleting {folder.path} loses the record of runs, and no result."
    )


def _await_stop(folder: ServerFolder, child: _Process | None) -> None:
    """The last user waits, so that nothing is left writing to the home when it returns."""
    deadline = time.monotonic() + _PATIENCE
    while folder.has_server():
        if folder.has_users() or time.monotonic() > deadline:
            return
        time.sleep(_POLL_SECONDS)
    if child:
        child.wait()
