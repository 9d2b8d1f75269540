"""The service: a server, a deployment for each dataset, their watchers, and their runs."""

import logging
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, NoReturn
from uuid import UUID

import httpx

from mvce.base.errors import InputError, MvceError, TransientError
from mvce.pipeline.store.home import DatasetStore, Home, local_folder
from mvce.service import api
from mvce.service.config import Served
from mvce.service.folder import ServerFolder
from mvce.service.listener import Endpoint
from mvce.service.recovery import mark_crashed
from mvce.service.server import provide
from mvce.service.settings import away_from_dotenv
from mvce.service.watcher import watch

if TYPE_CHECKING:
    from mvce.service.dispatcher import Dispatcher

# Seconds between looks for new and cancelled runs. An event's run is scheduled far enough ahead
# that the longer pause does not delay it.
_OWN_PAUSE, _SHARED_PAUSE = 1.0, 8.0
_TICK_SECONDS = 0.2  # between looks at the clock and at the runs' processes, which cost no request
_OUTAGE = (httpx.HTTPError, TransientError)
_log = logging.getLogger(__name__)


def serve(datasets: Sequence[Served], home: Home, endpoint: Endpoint) -> NoReturn:
    """Keep datasets current until `KeyboardInterrupt`, which stops every process started here."""
    for dataset in datasets:
        DatasetStore(home, dataset.name).check()
    folder = ServerFolder(local_folder(home))
    own = None if os.environ.get("PREFECT_API_URL") else folder
    with _alone(folder), provide(local_folder(home), endpoint) as url:
        try:
            _run(datasets, home, url, own)
        except httpx.HTTPError as why:
            raise api.failure(url, why) from None


@contextmanager
def _alone(folder: ServerFolder) -> Iterator[None]:
    folder.create()
    try:
        lock = folder.lock("service", wait=False)
    except BlockingIOError:
        raise InputError(
            f"A service is already running in {folder.path.parent}. Stop it, or give this one "
            "its own --home and --port."
        ) from None
    with lock:
        yield


def _run(datasets: Sequence[Served], home: Home, url: str, own: ServerFolder | None) -> NoReturn:
    from prefect.client.orchestration import get_client
    from prefect.settings import temporary_settings

    from mvce.service.deployments import register, was_interrupted
    from mvce.service.dispatcher import Dispatcher

    with get_client(sync_client=True) as client, ExitStack() as stack:
        deployments = register(client, datasets, home)
        mark_crashed(url, datetime.now(UTC), [str(id) for id in deployments.values()])
        for dataset in datasets:
            if not dataset.watch and was_interrupted(client, deployments[dataset.name]):
                _run_now(url, deployments[dataset.name])
        _greet(datasets, home, url, own)
        dispatcher = Dispatcher(client, url, deployments, _pause(own))
        # Steps are repeated anyway, and Prefect's own retries would hide an outage for a minute.
        with away_from_dotenv():
            stack.enter_context(temporary_settings({"client.max_retries": 1}))
        with _watching(datasets, deployments, url) as due:
            try:
                _repeat(dispatcher, due, url, own)
            finally:
                with suppress(*_OUTAGE):
                    dispatcher.stop()


def _repeat(
    dispatcher: "Dispatcher", due: threading.Event, url: str, own: ServerFolder | None
) -> NoReturn:
    """Another's server may come back, and is waited for. The death of our own ends the service."""
    down = False
    while True:
        if own and not own.has_server():
            raise MvceError(f"The Prefect server has died. See {own.log}, and start again.")
        if not (down or dispatcher.has_work() or due.wait(_TICK_SECONDS)):
            continue
        due.clear()
        try:
            dispatcher.step()
        except _OUTAGE as why:
            failure = api.failure(url, why)
            if not down:
                _log.warning("%s Still trying.", failure)
            down = True
            time.sleep(max(failure.wait, _pause(own)))
        else:
            if down:
                _log.info("The Prefect server answers again.")
            down = False


def _pause(own: ServerFolder | None) -> float:
    return _OWN_PAUSE if own else _SHARED_PAUSE


@contextmanager
def _watching(
    datasets: Sequence[Served], deployments: Mapping[str, UUID], url: str
) -> Iterator[threading.Event]:
    """A thread for each watched dataset. The event is set when one of them has scheduled a run.

    A watcher knows when a burst is over, so it needs no trigger, which must wait out its window.
    Its first run finds what changed while none watched.
    """
    stop, due = threading.Event(), threading.Event()

    def refresh(name: str) -> None:
        _run_now(url, deployments[name])
        due.set()

    def report(name: str) -> None:
        refresh(name)
        _log.info("%s: its files changed.", name)

    for dataset in datasets:
        if dataset.watch:
            calls = partial(refresh, dataset.name), partial(report, dataset.name)
            args = dataset.name, dataset.source, *calls, stop
            threading.Thread(target=watch, args=args, daemon=True).start()
    try:
        yield due
    finally:
        stop.set()


def _run_now(url: str, deployment: UUID) -> None:
    api.call(url, f"/deployments/{deployment}/create_flow_run", {"state": {"type": "SCHEDULED"}})


def _greet(datasets: Sequence[Served], home: Home, url: str, own: ServerFolder | None) -> None:
    lines = [
        f"Prefect UI  {url.removesuffix('/api')}" if own else f"Prefect API {api.shown(url)}",
        f"Results     {home}",
    ]
    for dataset in datasets:
        causes = ["when its files change"] if dataset.watch else []
        if dataset.cron:
            causes.append(f'on the schedule "{dataset.cron}" ({dataset.timezone or "UTC"})')
        lines.append(f"Serving     {dataset.name}: {', '.join([*causes, 'on events'])}")
    print(*lines, "Press Ctrl-C to stop.", sep="\n", flush=True)
