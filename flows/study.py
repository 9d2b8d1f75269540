"""The flow that runs one of the paper's experiments."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

from functools import partial
from pathlib import Path
from typing import Any

from prefect import State, flow

from mvce.base.threads import serial_blas
from mvce.pipeline.store.home import Home, home_folder, local_folder
from mvce.study.plan import Plan, Record
from mvce.study.plots import write_plots
from mvce.study.race import Race
from mvce.study.sampling import Sampling
from mvce.study.subjects import Subject, subjects
from mvce.study.table import completed, summary, write_table
from mvce.tasks.faults import EXPECTED, failure
from mvce.tasks.study import measure


@flow(name="mvce-study", persist_result=False)
def study(plan: dict[str, Any], home: str, out: str) -> str | State[Any]:
    """Measure every cell of a plan, write its table and plots into `out`, and summarise them."""
    try:
        checked, place = Plan(**plan), home_folder(home or ".")
        with serial_blas():
            records = [
                record
                for subject in subjects(checked, local_folder(place))
                for record in _sweep(place, checked, subject)
            ]
        table = Path(out) / f"{checked.kind}.parquet"
        write_table(records, table)
        plots = write_plots(records, checked.kind, Path(out))
    except EXPECTED as fault:
        return failure(fault)
    return "\n".join([summary(records), "", *(f"Wrote {path}" for path in (table, *plots))])


def _sweep(home: Home, plan: Plan, subject: Subject) -> list[Record]:
    experiment = (Sampling if plan.kind == "sampling" else Race)(subject, plan)
    cached = partial(measure, home, plan, subject)
    (optimum,) = cached("optimum", lambda: [subject.fit(plan.plain_options())])
    return [
        completed(found, cell, subject.name, optimum)
        for cell in experiment.cells()
        for found in cached(cell, partial(experiment.measure, cell))
    ]
