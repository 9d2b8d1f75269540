"""Dead telemetry: a group that falls silent, or a column that goes missing or freezes.

Each is an incident if it lasts a whole period and has never happened to the group before.
"""

import numpy as np

from mvce.base.arrays import Ints
from mvce.monitor.guard.cases import Case, Stretch
from mvce.monitor.guard.judging.group import Group
from mvce.monitor.guard.periods import NEVER, microseconds_in
from mvce.monitor.guard.watch import Unsettled, Watch
from mvce.results.incident import Kind

_STRAY_ROWS = 3
_LEAST_PERIODS = 2  # of history, without which "never before" says nothing


def is_established(watch: Watch, period: int) -> bool:
    """Whether a group had enough history before a period to say what is unusual for it."""
    return bool(watch.trials) and sum(p < period for p in watch.records) >= _LEAST_PERIODS


def remember(watch: Watch, seen: Unsettled) -> None:
    """Note the columns that a whole period lacked, or had frozen."""
    watch.first_missing = _noted(watch.first_missing, seen.missing, seen.period)
    watch.first_frozen = _noted(watch.first_frozen, seen.frozen, seen.period)


def judge_columns(group: Group, watch: Watch, seen: Unsettled, noticed: int) -> None:
    """Raise, extend or close the incidents of dead columns, after a whole period."""
    start, names = group.setting.periods.start(seen.period), group.setting.columns
    findings: list[tuple[Kind, list[int], Ints, list[int]]] = [
        ("missing", seen.missing, watch.first_missing, []),
        ("frozen", seen.frozen, watch.first_frozen, seen.excused),
    ]
    for kind, dead, first, excused in findings:
        new = [names[j] for j in dead if first[j] >= seen.period and j not in excused]
        for case in (c for c in group.cases if c.kind == kind and min(c.stretches) <= start):
            columns = case.stretches[min(case.stretches)].columns
            still = any(names[j] in columns for j in dead)
            if start in case.stretches or (still and case.state == "open"):
                case.stretches[start] = Stretch(seen.first, seen.last, columns=columns)
                new = [name for name in new if name not in columns]
            elif case.state == "open" and max(case.stretches) < start:
                case.state = "closed"
        if new and is_established(watch, seen.period):
            group.new_case(kind, noticed).stretches[start] = Stretch(
                seen.first, seen.last, columns=new
            )
    remember(watch, seen)


def judge_silence(group: Group, watch: Watch, until: int, noticed: int) -> None:
    """The group has had no row for a whole period or more, up to some time."""
    periods = group.setting.periods
    first = periods.at(watch.newest) + 1
    start = periods.start(first)
    case = silence_of(group, watch)
    if not case and watch.first_silent >= first and is_established(watch, first):
        case = group.new_case("silent", noticed)
    if case and case.state == "open":
        since = min(watch.newest + watch.step, start) if watch.step else start
        if span := group.setting.options.accept_after:  # it ends when it is accepted
            until = min(until, since + microseconds_in(span))
        since = case.ends[0] if case.ends else since
        case.stretches[min(case.stretches, default=start)] = Stretch(since, max(until, since))
    remember_silence(watch, first)


def silence_of(group: Group, watch: Watch) -> Case | None:
    """The incident of the silence after a group's newest row. Late rows may have filled part."""
    start = group.setting.periods.end(group.setting.periods.at(watch.newest))
    for case in (case for case in group.cases if case.kind == "silent"):
        if start in case.stretches or (case.ends and case.ends[0] <= start <= case.ends[1]):
            return case
    return None


def remember_silence(watch: Watch, period: int) -> None:
    """The gap after a few stray rows, as from a clock that was reset, is no silence."""
    if sum(record.seen for p, record in watch.records.items() if p < period) > _STRAY_ROWS:
        watch.first_silent = min(watch.first_silent, period)


def forget_since(watch: Watch, period: int) -> None:
    """Undo what was noted from a period on, since those periods are to be judged again."""
    watch.first_missing = np.where(watch.first_missing >= period, NEVER, watch.first_missing)
    watch.first_frozen = np.where(watch.first_frozen >= period, NEVER, watch.first_frozen)
    if watch.first_silent >= period:
        watch.first_silent = NEVER


def _noted(first: Ints, columns: list[int], period: int) -> Ints:
    if columns:
        first = first.copy()
        first[columns] = np.minimum(first[columns], period)
    return first
