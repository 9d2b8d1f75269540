"""The stages that choose the rows to cover: the window, and the guard."""

from dataclasses import replace

from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Intake, State

_READ_TIMES = ("time", "time_format", "time_zone")


def window(meter: Meter, intake: Intake, last: State) -> Intake:
    """Keep the rows that --window and --until ask for."""
    from mvce.sources.timed import recent_rows  # pyarrow is slow to load

    earlier = last.checkpoint_for(intake.listed, meter.options, _READ_TIMES)
    rows, span, times = recent_rows(intake.listed, meter.options, earlier.times if earlier else {})
    return replace(intake, recent=rows, admitted=rows, window=span, times=times)
