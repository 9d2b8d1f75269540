"""The flow that brings a dataset's ellipsoid up to date. `pipeline/order.py` has the stages."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
from typing import Any

from prefect import State, flow, get_client, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed

from mvce.base.options import Options
from mvce.monitor.guard.stage import Action
from mvce.pipeline.order import find
from mvce.pipeline.store import unannounced
from mvce.pipeline.store.home import DatasetStore, home_folder
from mvce.pipeline.store.results import VersionTaken
from mvce.results.incident import Incident
from mvce.results.version import Version
from mvce.tasks.arrivals import await_writers
from mvce.tasks.artifacts import publish
from mvce.tasks.events import announce, raise_incidents
from mvce.tasks.faults import EXPECTED, failure, starting_over
from mvce.tasks.run import PrefectRun, open_run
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
            run.action = Action(accept, revert)
            result = starting_over(lambda: _stages(run, sources))
    except EXPECTED as fault:
        return failure(fault)
    raised: list[Incident] = []
    if "persist" not in result.work["cached"]:
        announce(result, drift_threshold)
        raised = result.incidents
    for version in unannounced.up_to(store, result):
        raise_incidents(version)
    publish(result, store.results.held(result.version or 0) if raised else None)
    return _told(result, raised)


def _told(result: Version, raised: list[Incident]) -> State[Any]:
    """The run's last state. After an incident, the log and the run's name say it too."""
    for incident in raised[:_LOGGED]:
        get_run_logger().warning("%s.", sentence(incident, result.dataset))
    if raised:
        with get_client(sync_client=True) as client:
            name = f"{result.dataset}: {outcome(result, brief=True)}"
            client.set_flow_run_name(flow_run.id, name)
    return Completed(
        name="Incident" if raised else "Completed", message=outcome(result), data=result
    )


def _stages(run: PrefectRun, sources: list[str]) -> Version:
    await_writers(sources)
    while True:  # each turn means that a rival has ended well, so there are only so many
        try:
            return find(run, sources)
        except VersionTaken as why:
            _log.warning("%s Starting over from it.", why)
