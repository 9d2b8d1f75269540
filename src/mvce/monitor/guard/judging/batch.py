"""Judge the rows that no period can: those without a time, and late ones in trusted history.

A version covers every row that it did not hold or trim, so any other row outside it is new. A run's
batch of a group is judged against that version, and its rows are held by their values.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mvce.base.arrays import Bools, Ints
from mvce.monitor.guard.cases import Case, in_columns
from mvce.monitor.guard.envelope import Envelope, reordered
from mvce.monitor.guard.identity import paired, value_hashes
from mvce.monitor.guard.judging.group import Group, StretchTally
from mvce.monitor.guard.periods import ALWAYS
from mvce.monitor.guard.picture import picture_of
from mvce.monitor.guard.rule import ENOUGH, MUCH_WORSE, Level, evidence, level_of_version
from mvce.monitor.guard.timeline import UNTIMED, Part
from mvce.results.ellipsoid import metric_of
from mvce.results.result import Result

Held = list[tuple[Case, Ints]]  # the ids of some rows, with the case that holds them


@dataclass(frozen=True)
class NewRows:
    """The rows of a group with start ≤ time < end that `is_new` picks by their ids."""

    group: Group
    start: int
    end: int
    is_new: Callable[[Ints], Bools]
    fit: Result | None  # the group in the version that they are held against
    trimmed: Ints | None  # the hashes of the rows that it trimmed; None if it did not store them
    appended: bool  # whether no row has gone or moved, so that every one of the batch is new

    def judge(self, closes: bool) -> Held:
        """Raise or extend an incident. If the batch is normal and `closes`, close the open ones."""
        ongoing = [c for c in self.group.cases if c.state == "open" and c.kind == "outside"]
        ongoing = sorted((c for c in ongoing if not c.holds), key=lambda case: case.floor)
        if not (rows := sum(len(part.ids) for part in self._parts())):
            return []
        if not ongoing and self._plainly_normal(rows):
            return []
        if not (envelope := self._envelope(ongoing, rows)):
            return []
        distances = [envelope.distances(part.values) for part in self._outside(envelope)]
        if sum(evidence(some, envelope.level).sum() for some in distances) <= ENOUGH:
            if closes and not any(self.group.barred(part).any() for part in self._parts()):
                for case in ongoing:
                    case.state = "closed"
            return []
        if ongoing:
            floor = MUCH_WORSE * max(s.farthest for c in ongoing for s in c.stretches.values())
            floor = max(floor, float(np.exp(envelope.level.sharp + ENOUGH)))
        if not ongoing or max(some.max() for some in distances) > floor:
            case = self.group.new_case("outside", ALWAYS)
            case.envelope, case.floor = envelope, floor if ongoing else 0.0
            ongoing.append(case)
        held = self._hold(ongoing, envelope)
        for case in ongoing:
            if case.ends:  # its rows have times, so they are late, and their time has long passed
                case.state = "closed"
        return held

    def revert(self) -> Held:
        """Hold every row outside the version, with no incident."""
        if not self.fit:
            return []
        envelope, case = self.version_envelope(), self.group.new_case("manual", ALWAYS)
        case.listed, case.state, case.envelope = False, "closed", envelope
        return self._hold([case], envelope)

    def version_envelope(self) -> Envelope:
        assert self.fit is not None
        columns = self.group.setting.columns
        return Envelope.around(reordered(metric_of(self.fit.ellipsoid), self.fit.columns, columns))

    def _envelope(self, ongoing: list[Case], rows: int) -> Envelope | None:
        """An open incident keeps the last good one, even if its rows have left the lake."""
        fit, setting = self.fit, self.group.setting
        for case in ongoing:
            if case.envelope and list(case.columns) == list(setting.columns):
                return case.envelope
        if (
            not fit
            or fit.learning
            or (fit.rows_trimmed and self.trimmed is None and not self.appended)
        ):
            return None
        return replace(self.version_envelope(), level=self._level(fit, rows))

    def _level(self, fit: Result, rows: int) -> Level:
        # After a compaction the old rows are read again, and the gain is nearer the truth.
        rows -= fit.rows * (not self.appended and fit.rows < rows < 2 * fit.rows)
        return level_of_version(fit, rows, self.group.setting.options)

    def _plainly_normal(self, rows: int) -> bool:
        """Thickening only brings rows nearer, so most batches pass on the ellipsoid alone."""
        if not (fit := self.fit) or len(fit.flat):
            return False
        level, total = self._level(fit, rows), 0.0
        for part in self._parts():
            values = in_columns(part.values, self.group.setting.columns, fit.columns)
            with np.errstate(all="ignore"):  # a missing value makes the sum NaN, which fails
                distances = np.linalg.norm((values - fit.center) @ fit.transform.T, axis=1)
                total += evidence(distances, level).sum()
        return total <= ENOUGH

    def _parts(self) -> Iterator[Part]:
        for part in self.group.rows.between(self.start, self.end):
            if (new := self.is_new(part.ids)).any():
                yield part if new.all() else part.where(new)

    def _outside(self, envelope: Envelope) -> Iterator[Part]:
        for part in self._parts():
            # A stuck sensor repeats a held row. With no time to tell, that counts as a new one.
            repeat = (part.times == UNTIMED) & self.appended
            part = part.where(
                (envelope.exact_distances(part.values) > 1) & (repeat | ~self.group.held(part))
            )
            if self.fit and self.trimmed is not None and not self.appended and len(part.ids):
                values = in_columns(part.values, self.group.setting.columns, self.fit.columns)
                stays = np.ones(len(part.ids), bool)
                stays[paired(self.trimmed, value_hashes(values))[1]] = False
                part = part.where(stays)
            if len(part.ids):
                yield part

    def _hold(self, cases: list[Case], envelope: Envelope) -> Held:
        """Give each row outside to the last of some cases whose floor it passes."""
        columns, held = self.group.setting.columns, []
        tallies: dict[Case, StretchTally] = {}
        floors = np.array([case.floor for case in cases[1:]])
        for part in self._outside(envelope):
            places = floors.searchsorted(envelope.distances(part.values))
            for place in np.unique(places).tolist():
                rows, case = part.where(places == place), cases[place]
                tallies.setdefault(case, StretchTally(envelope, columns)).add(rows, rows.values)
                held.append((case, rows.ids))
        for case, tally in tallies.items():
            case.stretches[max(case.stretches, default=-1) + 1] = tally.stretch()
            case.picture = picture_of(case, envelope, columns, self._parts(), [])
        self.group.cases[:] = [case for case in self.group.cases if case.stretches or case.id]
        return held
