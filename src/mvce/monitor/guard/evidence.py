"""Record each row when it is first held, with where it is, how far out, and why."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.io.arrow import concatenated, to_arrow
from mvce.base.io.row_files import places
from mvce.base.options import Options
from mvce.monitor.guard.cases import Case, in_columns
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.held import FACTS, HeldRows
from mvce.monitor.guard.identity import among, row_marks
from mvce.monitor.guard.judging.batch import Held
from mvce.monitor.guard.judging.group import Group
from mvce.monitor.guard.periods import ALWAYS, NEVER
from mvce.monitor.guard.picture import picture_of
from mvce.monitor.guard.timeline import UNTIMED, Part
from mvce.monitor.guard.watch import Watch
from mvce.monitor.outside.envelopes import Envelopes
from mvce.monitor.outside.found import Found
from mvce.monitor.outside.outside_rows import OutsideRows
from mvce.results.ellipsoid import Ellipsoid
from mvce.scan.dataset import TILE_CELLS, Dataset
from mvce.scan.rows import Rows
from mvce.sources.transforms.labels import labels_at

Evidence = Callable[[Sequence[Case]], Iterable[HeldRows]]  # has the rows of some cases, and others

_AT_ONCE = 2**17  # rows


@dataclass(eq=False)
class Recorder:
    """Gathers the newly held rows of all groups, and hands them over a table at a time."""

    dataset: Dataset
    options: Options
    version: int
    record: Callable[[HeldRows], None] | None
    stored: Evidence
    rows: int = 0  # that it has been given
    _columns: Sequence[str] = ()
    _waiting: list[tuple[Case | None, Part]] = field(default_factory=list)

    def held_in(
        self, group: Group, by_value: Held, earlier: Mapping[int, Case], watch: Watch | None
    ) -> Iterator[tuple[Case, Ints]]:
        """The ids of a group's rows that are under a case. `earlier` has the cases as they were."""
        self._columns = group.setting.columns
        yield from by_value
        for case in dict.fromkeys(case for case, _ in by_value):
            ids = np.sort(np.concatenate([ids for owner, ids in by_value if owner is case]))
            for part in group.rows.between():
                self._add(case, part.where(among(part.ids, ids)))
        grown = {
            c: since for c in group.cases if (since := _growth(c, earlier.get(c.id))) and c.holds
        }
        later: Counter[Case] = Counter()
        for case, part in group.owned(ALWAYS, NEVER):
            yield case, part.ids
            if case in grown:
                later[case] += int(self._later(group, part, grown[case]).sum())
        if not (grown and self.record):
            return
        # Rows that came late lie among those already recorded, which only their marks tell apart.
        gains = {
            c: sum(c.stretches[start].rows - rows for start, (_, rows) in s.items())
            for c, s in grown.items()
        }
        unsure = [case for case in grown if later[case] < gains[case]]
        marks = self._marks(unsure)
        for case, part in group.owned(ALWAYS, NEVER):
            if case in grown:
                new = self._later(group, part, grown[case])
                if case in unsure:
                    values = in_columns(part.values, self._columns, sorted(case.columns))
                    known = among(row_marks(part.times, values), marks)
                    new |= ~known & self._later(
                        group, part, dict.fromkeys(grown[case], (ALWAYS, 0))
                    )
                self._add(case, part.where(new))
        for case in grown:
            _draw(case, group, watch, sorted(grown[case]))

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if waiting and self.record:
            self.record(described(self.dataset, self.options, waiting, self._columns, self.version))

    def _later(self, group: Group, part: Part, grown: Mapping[int, tuple[int, int]]) -> np.ndarray:
        """Which rows are in a period that has grown, and after the last one recorded there."""
        later = np.zeros(len(part.ids), bool)
        for start, (newest, _) in grown.items():
            ends = max(start, newest + 1), start + group.setting.periods.length
            later[slice(*part.times.searchsorted(ends))] = True
        return later

    def _marks(self, cases: Sequence[Case]) -> Ints:
        marks: list[Ints] = [np.empty(0, np.uint64)]
        for rows in self.stored(cases) if cases else ():
            for case in cases:
                if len(some := rows[np.flatnonzero(rows.incidents == case.id)]):
                    values = in_columns(some.values, some.coordinates, sorted(case.columns))
                    marks.append(row_marks(some.times, values))
        return np.unique(np.concatenate(marks))

    def _add(self, case: Case, rows: Part) -> None:
        self.rows += len(rows.ids)
        most = min(_AT_ONCE, 4 * TILE_CELLS // len(self._columns))
        for at in range(0, len(rows.ids) if self.record else 0, most):
            self._waiting.append((case, rows.where(slice(at, at + most))))
            if sum(len(part.ids) for _, part in self._waiting) >= most:
                self.flush()


def _growth(case: Case, old: Case | None) -> dict[int, tuple[int, int]]:
    """For each period in which a case has gained rows, the newest that it had and how many."""
    before = old.stretches if old else {}
    return {
        start: (before[start].newest, before[start].rows) if start in before else (case.counted, 0)
        for start, stretch in case.stretches.items()
        if stretch.rows and (start not in before or stretch.distinct > before[start].distinct)
    }


def _draw(case: Case, group: Group, watch: Watch | None, starts: list[int]) -> None:
    """Renew a case's picture from the first and the last of the periods in which it has grown."""
    periods, columns = group.setting.periods, group.setting.columns
    records = watch.records.items() if watch else ()
    until = max(case.stretches)
    peaks = [(periods.start(p), r.peak) for p, r in records if r.peak and periods.start(p) <= until]
    for start in dict.fromkeys([starts[0], starts[-1]]):
        hold = case.hold_at(start, start + periods.length)
        if case.listed and hold and hold.envelope and list(case.columns) == list(columns):
            parts = group.rows.between(start, start + periods.length)
            case.picture = picture_of(case, hold.envelope, columns, parts, peaks)


def described(
    dataset: Dataset,
    options: Options,
    parts: Sequence[tuple[Case | None, Part]],
    columns: Sequence[str],
    version: int,
) -> HeldRows:
    """Some rows, whose values are in these columns, as `check` would describe them."""
    tables, cases, ordered = [], [], []
    for case, rows in parts:
        for envelope, some in _alike(case, rows):
            tables.append(_facts(dataset, case, envelope, some, columns))
            cases.append(np.full(len(some.ids), case.id if case else 0))
            ordered.append(some)
    rows = Part.join(ordered)
    facts = concatenated(tables).add_column(0, FACTS[0], to_arrow(np.full(len(rows.ids), version)))
    facts = facts.append_column("incident", to_arrow(np.concatenate(cases)))
    facts = facts.append_column("time", pa.array(rows.times, mask=rows.times == UNTIMED))
    named = labels_at(dataset, list(options.labels), rows.ids) if options.labels else None
    values = in_columns(rows.values, columns, dataset.columns)
    return HeldRows(facts, named, values, list(dataset.columns), list(options.by or ()))


def _alike(case: Case | None, rows: Part) -> Iterator[tuple[Envelope | None, Part]]:
    """The rows in sets that were judged by one envelope, and lack the same values."""
    envelopes = [hold.envelope for hold in case.holds] or [case.envelope] if case else [None]
    starts = np.array([hold.start for hold in case.holds] if case else [], np.int64)
    which = np.maximum(starts.searchsorted(rows.times, side="right") - 1, 0)
    for place in np.unique(which).tolist():
        some = rows.where(which == place)
        if (known := np.isfinite(some.values)).all():
            yield envelopes[place], some
            continue
        patterns = np.unique(known, axis=0, return_inverse=True)[1].ravel()
        for pattern in range(patterns.max() + 1):
            yield envelopes[place], some.where(patterns == pattern)


def _facts(
    dataset: Dataset,
    case: Case | None,
    envelope: Envelope | None,
    rows: Part,
    columns: Sequence[str],
) -> pa.Table:
    if case is None or envelope is None:
        count, lists = len(rows.ids), (pa.list_(pa.string()), pa.list_(pa.float64()))
        blanks = [pa.nulls(count, kind) for kind in (pa.float64(), pa.bool_(), *lists)]
        return pa.Table.from_arrays(
            [*places(dataset.locate(rows.ids)).values(), *blanks], FACTS[1:]
        )
    values, metric = in_columns(rows.values, columns, case.columns), envelope.metric
    shape = Ellipsoid(
        center=metric.center,
        transform=metric.transform,
        flat=metric.flat,
        columns=tuple(case.columns),
    )
    if not (has := np.isfinite(values[0])).all():
        shape = envelope.shadow(has, case.columns)
    found = Found(
        Rows(rows.ids, values[:, has]),
        np.zeros(len(values), np.int64),
        envelope.exact_distances(values),
    )
    return OutsideRows(dataset, Envelopes(shape)).table(found).select(FACTS[1:])
