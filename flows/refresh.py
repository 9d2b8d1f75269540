"""The flow that brings a dataset's ellipsoid up to date.

ingest ─► (window) ─► (guard) ─┬─► (trim) ─► score ─► select ─► solve ─► certify ─┬─► persist
                               │                                  ▲── repair ──┘  │
                               └─► with --by: group ─► solve each group ──────────┘
"""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
from contextlib import closing
from functools import cache, partial
from typing import Any

from prefect import State, flow, get_client, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed

from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.stages.repair import repair
from mvce.monitor.guard.stage import Action
from mvce.pipeline import grouped, guarding, single, stored
from mvce.pipeline.store import unannounced
from mvce.pipeline.store.home import DatasetStore, home_folder
from mvce.pipeline.versioning import Outcome, advance
from mvce.results.incident import Incident
from mvce.results.version import Version
from mvce.tasks import stages
from mvce.tasks.arrivals import await_writers
from mvce.tasks.artifacts import publish
from mvce.tasks.events import announce, raise_incidents
from mvce.tasks.faults import EXPECTED, failure, starting_over
from mvce.tasks.run import Run, open_run
from mvce.views.text.incidents import outcome, sentence

_LOGGED = 20  # incidents; the version has them all
_log = logging.getLogger(__name__)


@flow(name="mvce-refresh", flow_run_name="{name}-refresh", retries=0, persist_result=False)
def refresh(
    name: str,
    sources: list[str],
    home: str,
    options: dict[str, Any],
    *,
    dask: str | None = None,
    drift_threshold: float | None = None,
    accept: list[str] | None = None,
    revert: int | None = None,
) -> Version | State[Any]:
    """Find the ellipsoid of some sources, and store it as a dataset's next version if it is new.

    Args:
        name: the dataset's name in the home.
        sources: files, folders, globs or URLs.
        home: the folder, or s3://BUCKET/PATH, that holds the results and the cache.
        options: fit options, such as `columns`, `centered` or `tol`.
        dask: "local" or a scheduler's address, to spread the scans.
        drift_threshold: the drift past which a new version emits a drift event.
        accept: the groups whose held rows are to join the version; an empty list stands for all.
        revert: a version, outside which every row is to be held.
    """
    try:
        store = DatasetStore(home_folder(home or "."), name)
        with open_run(store, Options.of(options), dask) as run:
            await_writers(sources)
            done = starting_over(lambda: run_stages(run, sources, Action(accept, revert)))
    except EXPECTED as fault:
        return failure(fault)
    result = done.version
    raised = result.incidents if done.is_new else []
    if done.is_new:
        announce(result, drift_threshold)
    for version in unannounced.up_to(store, result):
        raise_incidents(version)
    publish(result, done.is_new, store.results.held(result.version or 0) if raised else None)
    return _final_state(result, raised, done.is_new)


@serial_blas()
def run_stages(run: Run, sources: list[str], action: Action) -> Outcome:
    """Chain the tasks, from the sources to a stored version."""
    run.start_over()
    options, meter = run.options, run.meter
    intake, last = stages.ingest(run, sources)
    if options.window or options.until:
        intake = stages.window(run, intake, last)
    if guarding.is_needed(options, last, action):
        intake = stages.guard(run, intake, last, action)
    rows, values = intake.admitted, stored.stage_cache(run.store, meter, intake, last)
    if options.by:
        with closing(grouped.solver_for(meter, rows, last)) as solver:
            stages.group(run, solver)
            solved = stages.solve_groups(run, solver)
        conclude = partial(grouped.conclude, meter, rows, solved, last)
    else:
        scanner = meter.scanner(stages.trim(run, values, rows, last) if options.trim else rows)
        scores = stages.score(run, values, scanner, last)
        sample = stages.select(run, values, scanner, scores)
        solve = partial(stages.solve, run, values)
        certify = partial(stages.certify, run, values, scanner)
        proof = repair(scores.state, sample, options, solve, certify)
        conclude = partial(single.conclude, meter, scanner, scores, sample, proof, values.recount)
    # The version is made once, so that a retry offers the home the very same bytes.
    outcome = cache(lambda: advance(meter, run.store.name, last, intake, conclude()))
    return stages.persist(run, values, last, outcome)


def _final_state(result: Version, raised: list[Incident], is_new: bool) -> State[Any]:
    """The run's last state. After an incident, the log and the run's name say it too."""
    for incident in raised[:_LOGGED]:
        get_run_logger().warning("%s.", sentence(incident, result.dataset))
    if raised:
        with get_client(sync_client=True) as client:
            name = f"{result.dataset}: {outcome(result, brief=True)}"
            client.set_flow_run_name(flow_run.id, name)
    return Completed(
        name="Incident" if raised else "Completed",
        message=outcome(result, is_new=is_new),
        data=result,
    )
