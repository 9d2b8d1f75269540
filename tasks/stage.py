"""What makes a function one of the flow's Prefect tasks.

The stages keep their values in the home folder's own cache. Prefect's would turn each, up to
100 MB of arrays, into base64 inside JSON, parse that twice on a hit, and never delete it.
"""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from prefect import State, Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import TaskRun
from prefect.states import Completed
from prefect.utilities.annotations import opaque

from mvce.tasks.faults import is_transient
from mvce.tasks.run import Run

P = ParamSpec("P")
R = TypeVar("R")
Stage = Callable[Concatenate[Run, P], R]

_FIRST_DELAY = 1.0  # seconds; each later one is twice the last
_log = logging.getLogger(__name__)


def stage(*, retries: int, repeats: bool = False) -> Callable[[Stage[P, R]], Stage[P, R]]:
    """Run a function as a task, which is timed, retried, and "Cached" if it found its value.

    One that `repeats` has the round in its run's name.
    """

    def decorate(function: Stage[P, R]) -> Stage[P, R]:
        name = function.__name__
        suffix = f"-round-{{run.calls[{name}]}}" if repeats else ""

        # The arguments stay in a closure, where Prefect does not walk through them.
        def attempt(run: Run, work: Callable[[], R]) -> State[R]:
            hits = run.hits[name]
            with run.timing(name):
                value = work()
            return Completed(name="Cached" if run.hits[name] > hits else "Completed", data=value)

        attempt.__qualname__ = name  # from which Prefect makes the task's key
        task = Task(
            attempt,
            name=name,
            description=function.__doc__,
            task_run_name=name + "-{run.shelf.name}" + suffix,
            retries=retries,
            retry_delay_seconds=[_FIRST_DELAY * 2**k for k in range(retries)],
            retry_jitter_factor=0.25,
            retry_condition_fn=_worth_retrying,
            cache_policy=NO_CACHE,
            persist_result=False,
        )

        @wraps(function)
        def call(run: Run, /, *args: P.args, **kwargs: P.kwargs) -> R:
            run.calls[name] += 1
            state: State[Any] = task(
                run,
                lambda: function(run, *args, **kwargs),
                wait_for=[opaque(run.last_state)] if run.last_state else None,  # for the graph
                return_state=True,
            )
            value = cast(R, state.result())
            run.last_state = state
            return value

        return call

    return decorate


def _worth_retrying(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    if again := is_transient(state.data):
        _log.warning("%s failed, and will be tried again: %s", task.name.capitalize(), state.data)
    return again
