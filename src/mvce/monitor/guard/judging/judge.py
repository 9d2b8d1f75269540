"""Judge one group a period at a time, each against the envelope as it stood at the period's start.

A period is always judged on all its rows, and judging it again changes nothing unless it has new
ones. So the verdict depends on the rows alone, and not on when or in which files they came.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.monitor.guard.actions import Marked
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.judging import dead
from mvce.monitor.guard.judging.baseline import Baseline
from mvce.monitor.guard.judging.group import Group
from mvce.monitor.guard.judging.learning import (
    Suspect,
    suspects_in,
)
from mvce.monitor.guard.judging.look import Look, look_at, unsettled
from mvce.monitor.guard.periods import ALWAYS, NEVER, Periods, microseconds_in
from mvce.monitor.guard.rule import (
    ENOUGH,
    MUCH_WORSE,
    TRIALS,
    Level,
    Trial,
    evidence,
)
from mvce.monitor.guard.watch import Record, Watch
from mvce.numerics.linalg.metric import Metric

_ONSET = 24  # a fault may take this part of a period to unfold, and still be one incident


@dataclass(frozen=True)
class Judge:
    """It writes to its watch and to its group's cases."""

    group: Group
    watch: Watch

    @property
    def _periods(self) -> Periods:
        return self.group.setting.periods

    @property
    def baseline(self) -> Baseline:
        return Baseline(self.group, self.watch)

    def needs_history(self, period: int) -> bool:
        """Whether a period's envelope must be learned anew. An incident keeps its own."""
        return not self._ongoing(period) and self.baseline.needs_history(period)

    def learn(self, since: int, trusted: int) -> tuple[list[Suspect], float]:
        """Take the rows between two times for normal. Returns those that may blind the guard."""
        watch, periods = self.watch, self._periods
        if not (numbers := self.group.periods_with_rows(since, trusted + 1)):
            return [], 1.0
        watch.trusted, watch.widest = trusted, 0 * watch.widest
        watch.records, watch.older, watch.unsettled = {}, 0, None
        watch.forget_envelope()
        for period in numbers:
            look = look_at(self.group, period, None, (), trusted, trusted + 1)
            if period > periods.at(watch.newest) + 1:
                dead.remember_silence(watch, periods.at(watch.newest) + 1)
            dead.remember(watch, unsettled(period, look, 0, None))
            self._record(period, look, normal=True, end=trusted + 1)
        watch.trusted = watch.newest
        period = periods.at(watch.newest)
        self.baseline.release(period + 1)
        if not (learned := self.baseline.learn_ellipsoid(period)) or not self.baseline.try_out(
            period
        ):
            return [], 1.0
        rows, fit = self.baseline.history(period), self.group.setting.fit
        assert rows is not None
        return suspects_in(rows, learned, periods, fit, self.baseline.thickener(period))

    def learn_anew(self, since: int, marked: Marked | None) -> tuple[list[Suspect], float]:
        """After a hold or a revert, no envelope that is in use may cover the rows that it held."""
        watch, periods = self.watch, self._periods
        if watch.kept and (
            not marked or (marked.first < watch.kept.end and watch.kept.start <= marked.last)
        ):
            watch.anchors = watch.proof = None
        suspects = self.learn(since, NEVER - 1)
        period = periods.at(watch.newest)
        for case in list(self._faults()):
            same = list(case.columns) == list(self.group.setting.columns)
            if case.state == "open" and same and (envelope := self.baseline.envelope(period)):
                case.hold(watch.newest + 1, max(periods.end(period), watch.newest + 2), envelope)
        return suspects

    def replay(self, first: int, latest: Metric | None = None) -> int:
        """Judge the periods from one on, which may have been judged before. Returns how many.

        `latest` is the last version's ellipsoid, for a period whose history has left the lake.
        """
        watch, periods = self.watch, self._periods
        if first <= periods.at(watch.newest):
            self._roll_back(first)
        numbers = self.group.periods_with_rows(periods.start(first), NEVER)
        for period in numbers:
            if watch.records and period > periods.at(watch.newest):
                self.pass_time(period)
            self._judge(period, latest if period in watch.records else None)
        return len(numbers)

    def pass_time(self, returning: int | None = None, now: int = ALWAYS) -> None:
        """Time has gone on: to a period in which the group has rows again, or else to `now`."""
        watch, periods, active = self.watch, self._periods, self.group.setting.active
        last = periods.at(watch.newest)
        # A period is over once any group has a row after it, so a slow device is not yet silent.
        later = active[active.searchsorted(last, side="right") :]
        over = int(later[1]) if len(later) > 1 else NEVER
        noticed = min(over, NEVER if returning is None else returning)
        if noticed == NEVER or watch.dormant:
            return
        self._settle(periods.start(noticed))
        if noticed == last + 1:
            return
        if returning is not None:
            back = next(self.group.rows.between(periods.start(returning), NEVER))
            now = int(back.times[0]) - watch.step
        dead.judge_silence(self.group, watch, now, periods.start(noticed))
        self._accept_if_lasting()
        if self.is_retired():
            watch.let_go()
        else:
            self.baseline.keep(last + 1)

    def is_retired(self) -> bool:
        """Whether the group's present silence has been accepted."""
        case = dead.silence_of(self.group, self.watch)
        return bool(case and case.state == "accepted")

    def _roll_back(self, first: int) -> None:
        watch, periods = self.watch, self._periods
        trusted = periods.at(watch.trusted)
        watch.trials = [t for t in watch.trials if t.period < first or t.period <= trusted]
        dead.forget_since(watch, max(first, trusted + 1))
        if watch.unsettled and watch.unsettled.period >= first:
            watch.unsettled = None
        if watch.kept and watch.kept.end > max(periods.start(first), watch.trusted + 1):
            watch.let_go()
        if watch.period != first:
            watch.forget_envelope()
        watch.newest = periods.start(first)

    def _judge(self, period: int, latest: Metric | None) -> None:
        watch, periods, group = self.watch, self._periods, self.group
        start, end = periods.start(period), periods.end(period)
        ongoing = self._ongoing(period)
        hold = ongoing and (ongoing.hold_at(start, end) or ongoing.holds[-1])
        envelope = hold.envelope if hold else self.baseline.envelope(period, latest)
        columns = ongoing.columns if ongoing else group.setting.columns
        look = look_at(group, period, envelope, columns, watch.trusted, end)
        abnormal = bool(ongoing and start in ongoing.stretches)
        if envelope and (abnormal or evidence(look.distances, envelope.level).sum() > ENOUGH):
            abnormal = True
            self.baseline.keep(period)
            self._hold(period, ongoing, envelope, look)
        elif envelope and start > watch.trusted:
            trial = Trial.of(period, look.seen, look.distances, self.baseline.learned_from(period))
            watch.trials = [*watch.trials[-2 * TRIALS :], trial]
        group.account(period)
        self._accept_if_lasting()
        self._record(period, look, normal=not abnormal, end=end)
        if report := group.setting.on_period:
            report(
                group.key, period, watch.records[period], envelope.level.sharp if envelope else None
            )
        watch.unsettled = unsettled(
            period,
            look,
            watch.usual_rows(period),
            envelope if abnormal and list(columns) == list(group.setting.columns) else None,
        )
        if look.step and look.last + 1.5 * look.step >= end:  # no further row is due
            self._settle(start)

    def _settle(self, noticed: int) -> None:
        """The newest period is whole: judge its columns, and close what a normal period closes."""
        watch, start = self.watch, self._periods.start
        if not (seen := watch.unsettled):
            return
        watch.unsettled = None
        dead.judge_columns(self.group, watch, seen, noticed)
        for case in self.group.cases:
            if case.state != "open" or case.kind in ("missing", "frozen"):
                continue
            ended = max(case.stretches, default=ALWAYS) < start(seen.period)
            if case.kind == "silent":
                ended = min(case.stretches) <= start(seen.period)
            if ended and (case.kind == "silent" or case.floor or watch.records[seen.period].normal):
                case.state = "closed"
        self._accept_if_lasting()
        if any(case.state == "open" for case in self.group.cases):
            self.baseline.keep(seen.period + 1)
        self.baseline.release(seen.period + 1)

    def _ongoing(self, period: int) -> Case | None:
        """The incident that a period is part of, or would extend since no normal one is between."""
        watch, periods = self.watch, self._periods
        start, found = periods.start(period), None
        for case in self._faults():
            if case.floor or (last := max(case.stretches, default=NEVER)) == NEVER:
                continue
            if case.state == "accepted":  # --accept-after has let in the whole period
                if start in case.stretches:
                    return case
            elif min(case.stretches) <= start <= last:
                return case
            elif last < start:
                between = [r for p, r in watch.records.items() if last < periods.start(p) < start]
                known = case.state == "open" or periods.at(last) in watch.records
                if known and not any(record.normal for record in between):
                    found = case
        return found

    def _faults(self) -> Iterator[Case]:
        setting = self.group.setting
        for case in self.group.cases:
            usable = setting.applies(case)
            done = (
                usable and case.state == "accepted" and case.holds[-1].end <= self.watch.trusted + 1
            )
            if (
                case.kind == "outside"
                and usable
                and not done
                and case.period == self._periods.length
            ):
                yield case

    def _hold(self, period: int, case: Case | None, envelope: Envelope, look: Look) -> None:
        """Give an abnormal period to its incident, and its much worse rows to one of their own."""
        periods, trusted = self._periods, self.watch.trusted
        start, end = periods.start(period), periods.end(period)
        after = (
            c
            for c in self._faults()
            if c.holding
            and not c.floor
            and end in c.stretches
            and list(c.columns) == list(self.group.setting.columns)
        )
        case = case or next(after, None) or self.group.new_case("outside", start)
        since, times, distances = max(start, trusted + 1), look.times, look.distances
        while True:
            case.hold(since, end, envelope)
            if case.state == "closed":
                case.state = "open"
            worse = [
                other
                for other in self._faults()
                if other.floor > case.floor
                and (start in other.stretches or other.state == "open")
                and min(other.stretches, default=NEVER) <= start
                and list(other.columns) == list(case.columns)
            ]
            if worse:
                case = min(worse, key=lambda other: other.floor)
                since = max(since, case.holds[0].start)
            elif jump := self._jump(case, start, times, distances, envelope.level):
                columns, case = case.columns, self.group.new_case("outside", start)
                (since, case.floor), case.columns = jump, columns
            else:
                return
            own = (times >= since) & (distances > case.floor)
            if not own.any():
                return
            times, distances = times[own], distances[own]

    def _jump(
        self, case: Case, start: int, times: Ints, distances: Floats, level: Level
    ) -> tuple[int, float] | None:
        """The time of the first row that is much worse than all of a case's before, and by what."""
        if not len(times):
            return None
        earlier = [stretch.farthest for at, stretch in case.stretches.items() if at < start]
        before = np.maximum.accumulate(np.r_[max(earlier, default=0), distances[:-1]])
        floors = np.maximum(MUCH_WORSE * before, np.exp(level.sharp + ENOUGH))
        jumps = distances > floors
        if not earlier:
            raised = np.cumsum(evidence(distances, level)).searchsorted(ENOUGH, side="right")
            jumps &= (
                times > times[min(int(raised), len(times) - 1)] + self._periods.length // _ONSET
            )
        at = jumps.argmax()
        return (int(times[at]), float(floors[at])) if jumps[at] else None

    def _accept_if_lasting(self) -> None:
        if span := self.group.setting.options.accept_after:
            for case in self.group.cases:
                ends = case.ends if case.state == "open" else None
                if ends and ends[1] - ends[0] >= microseconds_in(span):
                    case.state = "accepted"

    def _record(self, period: int, look: Look, *, normal: bool, end: int) -> None:
        watch, periods, sound = self.watch, self._periods, look.complete
        start, end = periods.start(period), min(end, periods.end(period))
        if len(self.group.setting.barred) or self.group.rules(start, end):
            sound = sum(len(part.ids) for part in self.group.sound(start, end))
        late = bool(watch.records) and period < next(reversed(watch.records))
        frozen = np.flatnonzero((look.least == look.greatest) & (look.seen > 1)).tolist()
        watch.records[period] = Record(look.seen, sound, look.peak, normal, frozen)
        if late:
            watch.records = dict(sorted(watch.records.items()))
        while len(watch.records) > (periods.window or 0) + TRIALS:
            watch.older += watch.records.pop(next(iter(watch.records))).sound
        watch.newest, watch.step, watch.dormant = look.last, look.step or watch.step, False
