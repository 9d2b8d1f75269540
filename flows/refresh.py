"""The flow that brings a dataset's ellipsoid up to date. `pipeline/order.py` has the stages."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
from typing import Any

from prefect import State, flow

from mvce.options import Options
from mvce.pipeline.order import run_stages
from mvce.result import Result
from mvce.store.home import DatasetStore, home_folder
from mvce.store.results import VersionTaken
from mvce.tasks.arrivals import await_writers
from mvce.tasks.artifacts import publish
from mvce.tasks.events import announce
from mvce.tasks.faults import EXPECTED, failure, starting_over
from mvce.tasks.run import PrefectRun, open_run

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
) -> Result | State[Any]:
    """Find the ellipsoid of some sources, and store it as a dataset's next version if it is new.

    Args:
        name: the dataset's name in the home.
        sources: files, folders, globs or URLs.
        home: the folder, or s3://BUCKET/PATH, that holds the results and the cache.
        options: fit options, such as `columns`, `centered` or `tol`.
        dask: "local" or a scheduler's address, to spread the scans.
        drift_threshold: the drift past which a new version emits a drift event.
    """
    try:
        store = DatasetStore(home_folder(home or "."), name)
        with open_run(store, Options.of(options), dask) as run:
            result = starting_over(lambda: _stages(run, sources))
    except EXPECTED as fault:
        return failure(fault)
    if "persist" not in result.work["cached"]:
        announce(result, drift_threshold)
    publish(result)
    return result


def _stages(run: PrefectRun, sources: list[str]) -> Result:
    await_writers(sources)
    while True:  # each turn means that a rival has ended well, so there are only so many
        try:
            return run_stages(run, sources).result
        except VersionTaken as why:
            _log.warning("%s Starting over from it.", why)
