"""The flow that brings a dataset's ellipsoid up to date. `pipeline/order.py` has the stages."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

from pathlib import Path
from typing import Any

from prefect import State, flow

from mvce.options import Options
from mvce.pipeline.order import run_stages
from mvce.result import Result
from mvce.store.home import DatasetStore
from mvce.tasks.arrivals import await_writers
from mvce.tasks.artifacts import publish
from mvce.tasks.events import announce
from mvce.tasks.faults import EXPECTED, failure, starting_over
from mvce.tasks.run import PrefectRun, open_run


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
        name: the dataset's name in the home folder.
        sources: files, folders, globs or URLs.
        home: the folder that holds results, the catalog and the cache.
        options: fit options, such as `columns`, `centered` or `tol`.
        dask: "local" or a scheduler's address, to spread the scans.
        drift_threshold: the drift past which a new version emits a drift event.
    """
    try:
        store = DatasetStore(Path(home).expanduser().absolute(), name)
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
    return run_stages(run, sources).result
