"""A study's cells as tasks. Each is kept in the home, so that a stopped study resumes."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict
from typing import Any, cast

from prefect import State, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed

import mvce
from mvce.pipeline.store import values
from mvce.pipeline.store.cache import VERSIONS, key_of
from mvce.pipeline.store.home import Home, backend_of
from mvce.study.plan import Plan, Record
from mvce.study.subjects import Subject

# Hears of each cell, and whether it was cached. A flow's parameters are JSON, so it comes in here.
on_cell: ContextVar[Callable[[str, bool], None] | None] = ContextVar("on_cell", default=None)


def measure(
    home: Home,
    plan: Plan,
    subject: Subject,
    cell: object,
    compute: Callable[[], list[Record]],
) -> list[Record]:
    """A cell's records. They depend on the release, the data, the options and the cell."""
    key = key_of(
        mvce.__version__, VERSIONS, subject.dataset.fingerprint, asdict(plan.fit_options()), cell
    )
    backend, file, name = backend_of(home), f"studies/cells/{key}.npz", f"{subject.name} {cell}"

    def records() -> State[list[Record]]:
        if found := values.get(backend, file, key):
            return Completed(name="Cached", data=found.value)
        value = compute()
        subject.dataset.check_unchanged()
        values.put(backend, file, key, value)
        return Completed(data=value)

    state = _cell(name, records, return_state=True)
    value = cast(list[Record], state.result())
    if listener := on_cell.get():
        listener(name, state.name == "Cached")
    return value


@task(name="study-cell", task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)
def _cell(name: str, records: Callable[[], State[Any]]) -> State[Any]:
    """Measure one cell of a study, or find it in the cache."""
    return records()
