"""What the tasks of one run share, and the decorator that makes a stage a Prefect task.

The stages keep their values in the home's own cache. Prefect's would turn each, up to 100 MB of
arrays, into base64 inside JSON, parse that twice on a hit, and never delete it.
"""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar, cast

from prefect import State, Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun
from prefect.states import Completed
from prefect.utilities.annotations import opaque

from mvce.base.options import Options
from mvce.pipeline.meter import Meter
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.stored import HomeRun
from mvce.pipeline.versioning import Outcome
from mvce.scan.scanner import Progress
from mvce.tasks.artifacts import scan_progress
from mvce.tasks.cluster import scanners
from mvce.tasks.faults import is_transient

P = ParamSpec("P")
T = TypeVar("T")

_log = logging.getLogger(__name__)


class Terminal(NamedTuple):
    """Where a run that a person started shows its progress, and its outcome once that is stored."""

    progress: Progress | None = None
    show: Callable[[Outcome], None] = lambda outcome: None


# A flow's parameters are JSON, so the terminal comes in here.
terminal: ContextVar[Terminal] = ContextVar("terminal", default=Terminal())  # noqa: B039


class Run:
    """It is no dataclass, so that Prefect does not look through it for futures."""

    def __init__(self, store: DatasetStore, meter: Meter) -> None:
        self.store, self.meter, self.options = store, meter, meter.options
        self.home = HomeRun(store, meter)
        self.calls: Counter[str] = Counter()  # of each task
        self.last_task: State[Any] | None = None  # which the next follows in the UI's graph
        self.shown = False  # whether the terminal has had the outcome

    def start_over(self) -> None:
        """Forget a false start, but for what it cost."""
        self.calls.clear()
        self.meter.cached.clear()


class Done(NamedTuple, Generic[T]):
    """What a stage's function returns."""

    value: T
    log: str
    cached: bool = False  # whether it had no work to do


class Stage(Task[..., Any], Generic[P, T]):
    """A task that is timed, logged, retried after a passing fault, and "Cached" on a hit."""

    def __init__(
        self,
        function: Callable[Concatenate[Run, P], Done[T]],
        name: str,
        retry_after: Sequence[float],
        in_rounds: bool,
    ) -> None:
        # The stage's arguments stay in `work`, where Prefect does not walk through their arrays.
        def attempt(run: Run, work: Callable[[], Done[T]]) -> State[Any]:
            with run.meter.timing(name):
                value, log, cached = work()
            run.meter.cached[name] = cached and run.meter.cached.get(name, True)
            get_run_logger().info(log)
            return Completed(name="Cached" if cached else "Completed", data=value)

        attempt.__qualname__ = function.__name__  # from which Prefect makes the task's key
        super().__init__(
            attempt,
            name=name,
            description=function.__doc__,
            task_run_name=name + "-{run.store.name}" + f"-round-{{run.calls[{name}]}}" * in_rounds,
            retries=len(retry_after),
            retry_delay_seconds=list(retry_after),
            retry_jitter_factor=0.25,
            retry_condition_fn=_worth_retrying,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        self.function = function

    def __call__(self, run: Run, /, *args: P.args, **kwargs: P.kwargs) -> T:  # type: ignore[override]
        run.calls[self.name] += 1
        after = [opaque(run.last_task)] if run.last_task else None
        work = partial(self.function, run, *args, **kwargs)
        call: Callable[..., Any] = super().__call__
        state = call(run, work, wait_for=after, return_state=True)
        value, run.last_task = cast(T, state.result()), state
        return value


def stage(
    name: str, *, retry_after: Sequence[float], in_rounds: bool = False
) -> Callable[[Callable[Concatenate[Run, P], Done[T]]], Stage[P, T]]:
    """Make a function a task, which waits so many seconds before each further attempt."""
    return lambda function: Stage(function, name, retry_after, in_rounds)


@contextmanager
def open_run(store: DatasetStore, options: Options, dask: str | None) -> Iterator[Run]:
    """A run that has its dataset to itself. One that had to wait finds the other's work cached."""
    with (
        store.locked(lambda: _log.warning("Waiting for another run of %s to end.", store.name)),
        scanners(dask) as new_scanner,
        scan_progress(terminal.get().progress) as progress,
    ):
        run = Run(store, Meter(options, progress, new_scanner))
        with closing(run.home):
            yield run


def _worth_retrying(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    if again := is_transient(state.data):
        _log.warning("%s failed, and will be tried again: %s", task.name.capitalize(), state.data)
    return again
