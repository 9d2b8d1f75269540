"""One group in one run: its rows, its cases, and which of the rows those hold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.keys import Key
from mvce.base.options import Options
from mvce.monitor.guard.cases import Case, Stretch, in_columns, owners
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.identity import among, row_marks
from mvce.monitor.guard.judging.learning import Fit
from mvce.monitor.guard.periods import ALWAYS, Periods
from mvce.monitor.guard.rule import evidence
from mvce.monitor.guard.timeline import UNTIMED, Part, Series
from mvce.monitor.guard.watch import Record
from mvce.results.incident import Kind

_VOTERS = 2000  # rows of each part, which say what an incident is due to
_STRAY = 0.15  # evidence at either end of a period's abnormal rows, which any normal day may have


@dataclass(frozen=True)
class Setting:
    """What is the same for all the groups of a run."""

    options: Options
    columns: Sequence[str]
    periods: Periods
    fit: Fit
    trimmed_fit: Fit  # which leaves out what --trim allows
    barred: Ints  # the rising ids of the rows that are held by their values, and not by a rule
    active: Ints  # the recent periods in which any group has rows, rising
    on_period: Callable[[Key, int, Record, float | None], None] | None = None  # with its level

    def applies(self, case: Case) -> bool:
        """Whether a case's rules can be read under these options."""
        same = tuple(case.by) == (self.options.by or ()) and case.time == self.options.time
        return bool(case.holds) and same and not set(case.columns).isdisjoint(self.columns)

    def needs_values(self, case: Case) -> bool:
        """Whether its rules alone would miss some of its rows, as on fewer columns."""
        return not (self.applies(case) and set(case.columns) <= set(self.columns))


@dataclass(frozen=True, eq=False)
class Group:
    """`cases` is the caller's list, to which new ones are added."""

    setting: Setting
    key: Key
    rows: Series
    cases: list[Case]

    def new_case(self, kind: Kind, noticed: int) -> Case:
        options, periods = self.setting.options, self.setting.periods
        case = Case(kind, self.key, options.by or (), options.time, self.setting.columns)
        case.noticed, case.period = noticed, periods.length
        if kind == "outside":
            since = ALWAYS if noticed == ALWAYS else periods.history_start(periods.at(noticed))
            earlier = (c for c in self.cases if c.kind == "outside" and c.holding and c.listed)
            case.repeats = sum(not (ends := c.ends) or ends[1] >= since for c in earlier)
        self.cases.append(case)
        return case

    def rules(self, start: int, end: int) -> list[Case]:
        """The cases that have a rule for some time from start to end."""
        return [c for c in self.cases if c.hold_at(start, end) and self.setting.applies(c)]

    def periods_with_rows(self, start: int, end: int) -> list[int]:
        found: set[int] = set()
        for part in self.rows.between(start, end):
            numbers = part.times // self.setting.periods.length
            found.update(numbers[np.r_[True, numbers[1:] != numbers[:-1]]].tolist())
        return sorted(found)

    def barred(self, part: Part) -> Bools:
        return among(part.ids, self.setting.barred)

    def held(self, part: Part, cases: Sequence[Case] | None = None) -> Bools:
        """Which rows are held: by their values, or by the rules of some cases or of all."""
        held = self.barred(part)
        if cases is None:
            cases = self.rules(int(part.times[0]), int(part.times[-1]) + 1)
        if cases:
            holding = np.array([*(case.holding for case in cases), False])
            held |= holding[owners(cases, part, self.setting.columns)]
        return held

    def sound(self, start: int, end: int) -> Iterator[Part]:
        """The complete rows from start to end that are not held."""
        for part in self.rows.between(start, end):
            stays = ~self.held(part)
            if not np.isfinite(part.values.sum()):
                stays &= np.isfinite(part.values).all(axis=1)
            if stays.any():
                yield part if stays.all() else part.where(stays)

    def owned(self, start: int, end: int) -> Iterator[tuple[Case, Part]]:
        """The rows from start to end that fall under a rule, with its case."""
        cases = self.rules(start, end)
        for part in self.rows.between(start, end) if cases else ():
            places = owners(cases, part, self.setting.columns)
            places[self.barred(part)] = -1
            for place in np.unique(places[places >= 0]).tolist():
                yield cases[place], part.where(places == place)

    def account(self, period: int) -> None:
        """Bring the cases' figures up to date for a period, all of whose rows are at hand."""
        start, end = self.setting.periods.start(period), self.setting.periods.end(period)
        tallies: dict[Case, StretchTally] = {}
        for case, part in self.owned(start, end):
            if case.period != self.setting.periods.length:
                continue
            if not len((part := part.between(case.counted + 1, end)).ids):
                continue
            hold = case.hold_at(start, end)
            tally = tallies.setdefault(
                case, StretchTally(hold.envelope if hold else None, case.columns)
            )
            tally.add(part, in_columns(part.values, self.setting.columns, case.columns))
        for case, tally in tallies.items():
            old, new = case.stretches.get(start), tally.stretch()
            if old is None or new.distinct > old.distinct:
                case.stretches[start] = new


class StretchTally:
    """Sums up some rows of a case, a part at a time."""

    def __init__(self, envelope: Envelope | None, columns: Sequence[str]) -> None:
        self._envelope, self._columns = envelope, columns
        self._parts: list[tuple[Ints, Ints, Floats]] = []
        self._voters: list[Floats] = []

    def add(self, part: Part, values: Floats) -> None:
        distances = self._envelope.distances(values) if self._envelope else np.zeros(len(values))
        self._parts.append((part.times, row_marks(part.times, values), distances))
        spread = np.arange(0, len(values), -(-len(values) // _VOTERS))
        self._voters.append(values[np.union1d(spread, distances.argmax())])

    def stretch(self) -> Stretch:
        rows = sum(len(times) for times, _, _ in self._parts)
        times, distances = distinct_rows(self._parts)
        newest, timed = int(times[-1]), times[0] != UNTIMED
        if (envelope := self._envelope) is None:
            return Stretch(int(times[0]), newest, rows, len(times), 0, newest)
        weights, voters = evidence(distances, envelope.level), np.concatenate(self._voters)
        total, before = weights.sum(), np.cumsum(weights)
        stray = min(_STRAY, total / 4)
        core = times[(weights > 0) & (before > stray) & (total - before + weights > stray)]
        first, last = (int(core[0]), int(core[-1])) if timed and len(core) else (None, None)
        exact = float(envelope.exact_distances(voters[[envelope.distances(voters).argmax()]])[0])
        return Stretch(
            first,
            last,
            rows=rows,
            distinct=len(times),
            abnormal=len(core),
            newest=newest,
            evidence=float(total),
            farthest=float(distances.max()),
            distance=exact if np.isfinite(exact) else None,
            columns=envelope.at_fault(voters, self._columns),
        )


def distinct_rows(parts: list[tuple[Ints, Ints, Floats]]) -> tuple[Ints, Floats]:
    """From times, marks and distances, which it uses up: the rows in time order, less copies.

    Rows with no time are all kept, since a stuck sensor repeats a row as a copy does.
    """
    times, marks, distances = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    if (times[1:] > times[:-1]).all() or times.max() == UNTIMED:
        return times, distances
    order = np.lexsort((marks, times))
    times, marks = times[order], marks[order]
    first = np.r_[True, marks[1:] != marks[:-1]][: len(times)] | (times == UNTIMED)
    return times[first], distances[order[first]]
