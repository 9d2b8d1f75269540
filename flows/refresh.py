"""The flow that brings a dataset's ellipsoid up to date.

ingest ─► (window) ─► (guard) ─┬─► (trim) ─► score ─► select ─► solve ─► certify ─┬─► persist
                               │                                  ▲── repair ──┘  │
                               └─► with --by: group ─► solve each group ──────────┘
"""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

from contextlib import closing
from functools import cache, partial
from typing import Any

from prefect import State, flow

from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.method.stages.repair import repair
from mvce.monitor.guard.actions import Action, Marked
from mvce.pipeline import grouped, guarding, single
from mvce.pipeline.store.home import DatasetStore, home_folder
from mvce.pipeline.versioning import Outcome, advance
from mvce.results.groups import Groups
from mvce.results.result import Result
from mvce.tasks import stages
from mvce.tasks.arrivals import await_writers
from mvce.tasks.artifacts import publish
from mvce.tasks.ending import final_state, report_failure
from mvce.tasks.events import announce, tell
from mvce.tasks.faults import EXPECTED, failure, starting_over
from mvce.tasks.run import Run, open_run
from mvce.views.stored import account_of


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
    incidents: list[int] | None = None,
    hold: dict[str, Any] | None = None,
) -> Result | Groups | State[Any]:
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
        incidents: the ids of the incidents to accept.
        hold: a stretch to hold, with the keys "from", "until" and, if not for all, "groups".
    """
    store = None
    try:
        store, settings = DatasetStore(home_folder(home or "."), name), Options.of(options)
        marked = Marked.of(hold, settings) if hold else None
        action = Action((accept or []) if incidents else accept, revert, incidents or (), marked)
        with open_run(store, settings, dask) as run:
            await_writers(sources)
            outcome = starting_over(lambda: run_stages(run, sources, action))
            account = account_of(outcome, str(store.home))
            tell(store, account)
    except Exception as fault:
        is_refresh = accept is None and not (revert or incidents or hold)
        report_failure(name, store if is_refresh else None, fault)
        if isinstance(fault, EXPECTED):
            return failure(fault)
        raise
    if outcome.is_new:
        announce(account, drift_threshold)
    publish(account, store)
    return final_state(account)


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
    rows, values = intake.admitted, run.home.stage_cache(intake, last)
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
