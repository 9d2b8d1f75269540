"""A run whose stages are Prefect tasks: timed, retried, logged, and "Cached" on a hit.

The stages keep their values in the home folder's own cache. Prefect's would turn each, up to
100 MB of arrays, into base64 inside JSON, parse that twice on a hit, and never delete it.
"""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

from prefect import State, Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun
from prefect.states import Completed
from prefect.utilities.annotations import opaque

from mvce.base.options import Options
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.stored_run import StoredRun
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner
from mvce.tasks.artifacts import drawing, scan_progress
from mvce.tasks.cluster import Scanners, scanners
from mvce.tasks.faults import is_transient
from mvce.tasks.memory import beside_prefect
from mvce.tasks.stage_logs import LOGS

T = TypeVar("T")

# A flow's parameters are JSON, so a terminal's progress bar comes in here.
terminal_progress: ContextVar[Progress | None] = ContextVar("terminal_progress", default=None)
_RETRY_DELAYS = [1.0, 2.0, 4.0, 8.0]  # seconds; together they outlast a store's short outage
_log = logging.getLogger(__name__)


class PrefectRun(StoredRun):
    """It is no dataclass, so that Prefect does not look through it for futures."""

    make_scanner: Scanners
    _last_state: State[Any] | None = None

    def call(self, name: str, work: Callable[[], T]) -> T:
        self.calls[name] += 1
        after = [opaque(self._last_state)] if self._last_state else None  # for the UI's graph
        state = _task(name)(self, work, wait_for=after, return_state=True)
        value, self._last_state = cast(T, state.result()), state
        return value

    def new_scanner(self, dataset: Dataset) -> Scanner:
        return beside_prefect(self.make_scanner(dataset, self.options.memory, self.progress))

    def on_stored(self, result: Version) -> None:
        drawing(result)


@contextmanager
def open_run(store: DatasetStore, options: Options, dask: str | None) -> Iterator[PrefectRun]:
    """A run that has its dataset to itself. One that had to wait finds the other's work cached."""
    with (
        store.locked(lambda: _log.warning("Waiting for another run of %s to end.", store.name)),
        scanners(dask) as make_scanner,
        scan_progress(terminal_progress.get()) as progress,
    ):
        run = PrefectRun(store, options, progress)
        run.make_scanner = make_scanner
        yield run


@cache
def _task(name: str) -> Task[..., Any]:
    # A stage's arguments stay in the closure `work`, where Prefect does not walk through them.
    def attempt(run: PrefectRun, work: Callable[[], Any]) -> State[Any]:
        hits, read = run.hits[name], run.rows_read
        value = run.timed(name, work)
        get_run_logger().info(LOGS[name](run, value, run.rows_read - read))
        return Completed(name="Cached" if run.hits[name] > hits else "Completed", data=value)

    attempt.__qualname__ = name  # from which Prefect makes the task's key
    rounds = f"-round-{{run.calls[{name}]}}" if name in ("solve", "certify") else ""
    delays = _RETRY_DELAYS[:2] if name == "solve" else _RETRY_DELAYS  # it seldom reads a source
    return Task(
        attempt,
        name=name,
        description=LOGS[name].__doc__,
        task_run_name=name + "-{run.store.name}" + rounds,
        retries=len(delays),
        retry_delay_seconds=delays,
        retry_jitter_factor=0.25,
        retry_condition_fn=_worth_retrying,
        cache_policy=NO_CACHE,
        persist_result=False,
    )


def _worth_retrying(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    if again := is_transient(state.data):
        _log.warning("%s failed, and will be tried again: %s", task.name.capitalize(), state.data)
    return again
