"""A whole run as one plain function, from the last state and the rows to the next state."""

from contextlib import closing
from typing import Any

from mvce.base.threads import serial_blas
from mvce.pipeline import intake as choosing
from mvce.pipeline.chain import fit_one
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Finding, Intake, State
from mvce.scan.dataset import Dataset
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels


def opened(meter: Meter, data: Any) -> Dataset:
    """Ingest, for a run that has no home."""
    with meter.timing("ingest"):
        if isinstance(data, Dataset):
            return data
        return open_dataset(data, meter.options, labels=Labels(meter.options.labels))


def windowed(meter: Meter, dataset: Dataset, last: State) -> Intake:
    """The rows in the window, if there is one."""
    if not (meter.options.window or meter.options.until):
        return Intake.of(dataset)
    with meter.timing("window"):
        return choosing.window(meter, Intake.of(dataset), last)


@serial_blas()
def find(meter: Meter, dataset: Dataset, last: State | None = None) -> Finding:
    """The ellipsoid of some rows, or that of each of their groups."""
    if not meter.options.by:
        return fit_one(meter, dataset, last).finding
    from mvce.pipeline import grouped  # it needs pyarrow, which the fit of an array does not

    with closing(grouped.solver_for(meter, dataset, last)) as solver:
        with meter.timing("group"):
            before = meter.rows_read
            solver.read()
            meter.cached["group"] = meter.rows_read == before
        with meter.timing("solve"):
            solved = solver.solve()
            meter.cached["solve"] = not solved.solved
    return grouped.conclude(meter, dataset, solved, last)
