"""The window stage, which keeps the recent rows."""

from dataclasses import replace

from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Intake, State
from mvce.scan.dataset import Dataset

_READ_TIMES = ("time", "time_format", "time_zone")


def window(meter: Meter, intake: Intake, last: State) -> Intake:
    """Keep the rows that --window and --until ask for."""
    from mvce.sources.timed import recent_rows  # pyarrow is slow to load

    rows, span, times = recent_rows(
        intake.listed, meter.options, known_times(meter, intake.listed, last)
    )
    return replace(intake, recent=rows, admitted=rows, window=span, times=times)


def known_times(meter: Meter, dataset: Dataset, last: State) -> dict[str, list[int]]:
    """The first and last times of the blocks that the last run knew, by their keys."""
    earlier = last.checkpoint_for(dataset, meter.options, _READ_TIMES)
    return earlier.times if earlier else {}
