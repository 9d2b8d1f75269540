"""One period of a group, summed up a part at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.monitor.guard.cases import in_columns
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.identity import row_marks
from mvce.monitor.guard.judging.group import Group, distinct_rows
from mvce.monitor.guard.periods import ALWAYS, NEVER
from mvce.monitor.guard.watch import Unsettled


class Look(NamedTuple):
    """One period's rows, summed up."""

    seen: int
    complete: int
    first: int
    last: int
    step: int  # the median time between them
    least: Floats  # for each column; NaN if it has no value
    greatest: Floats
    peak: float
    times: Ints  # of the distinct rows that were judged and lie outside, rising
    distances: Floats


def look_at(
    group: Group,
    period: int,
    envelope: Envelope | None,
    columns: Sequence[str],
    trusted: int,
    end: int,
) -> Look:
    """A period's rows before some time. Those that are trusted or held by hand are not judged."""
    periods = group.setting.periods
    start, end = periods.start(period), min(end, periods.end(period))
    by_people = [case for case in group.rules(start, end) if case.kind == "manual"]
    seen = complete = 0
    first, last, peak, steps = NEVER, ALWAYS, 0.0, []
    ranges: list[Floats] = []
    far: list[tuple[Ints, Ints, Floats]] = []
    for part in group.rows.between(start, end):
        values, finite = part.values, np.isfinite(part.values)
        if finite.all():
            complete += len(values)
        else:
            complete += int(finite.all(axis=1).sum())
            values = np.where(finite, values, np.nan)
        seen, ranges = (
            seen + len(values),
            [*ranges, np.fmin.reduce(values), np.fmax.reduce(values)],
        )
        first, last = min(first, int(part.times[0])), max(last, int(part.times[-1]))
        gaps = part.times[1:] - part.times[:-1]
        if len(gaps := np.sort(gaps[gaps > 0])):
            steps.append(int(gaps[len(gaps) // 2]))
        if envelope:
            distances = envelope.distances(in_columns(values, group.setting.columns, columns))
            distances[(part.times <= trusted) | group.held(part, by_people)] = 0
            peak, out = max(peak, float(distances.max())), part.where(distances > 1)
            if len(out.ids):
                far.append((out.times, row_marks(out.times, out.values), distances[distances > 1]))
    outside = distinct_rows(far) if far else (np.empty(0, np.int64), np.empty(0))
    least, greatest = np.fmin.reduce(ranges), np.fmax.reduce(ranges)
    step = min(steps, default=0)
    return Look(seen, complete, first, last, step, least, greatest, peak, *outside)


def unsettled(period: int, look: Look, usual: int, violated: Envelope | None) -> Unsettled:
    """`usual` is the rows of a whole period. `violated` is the envelope, if this is abnormal."""
    frozen = (look.least == look.greatest) & (look.seen > 1)
    excused = frozen
    if frozen.any() and 2 * look.seen >= usual:
        excused = np.zeros(len(frozen), bool)
        if violated:  # a sensor that is stuck far outside is one failure, and not two
            reach = violated.metric.half_widths + violated.thickness
            excused = np.abs(look.least - violated.metric.center) > reach
    columns = (np.flatnonzero(some).tolist() for some in (np.isnan(look.least), frozen, excused))
    return Unsettled(period, look.first, look.last, *columns)
