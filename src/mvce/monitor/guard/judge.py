"""Judge one group a period at a time, each against the envelope as it stood at the period's start.

A period is always judged on all its rows, and judging it again changes nothing unless it has new
ones. So the verdict depends on the rows alone, and not on when or in which files they came.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.monitor.guard import dead
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.envelope import Envelope, half_widths
from mvce.monitor.guard.group import Group, distinct_rows
from mvce.monitor.guard.identity import row_marks
from mvce.monitor.guard.learning import (
    ANCHOR,
    Learned,
    Suspect,
    ellipsoid_of,
    first_trials,
    sample_of,
    suspects_in,
)
from mvce.monitor.guard.periods import ALWAYS, NEVER, Periods, microseconds_in
from mvce.monitor.guard.rule import (
    ENOUGH,
    MUCH_WORSE,
    TRIALS,
    Level,
    Trial,
    evidence,
    is_learning,
    level_of_trials,
)
from mvce.monitor.guard.timeline import Part
from mvce.monitor.guard.watch import Kept, Record, Unsettled, Watch
from mvce.numerics.linalg.metric import Metric

_ONSET = 24  # a fault may take this part of a period to unfold, and still be one incident


class _Look(NamedTuple):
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


@dataclass(frozen=True)
class Judge:
    """It writes to its watch and to its group's cases."""

    group: Group
    watch: Watch

    @property
    def _periods(self) -> Periods:
        return self.group.setting.periods

    def learn(self, since: int, trusted: int) -> tuple[list[Suspect], float]:
        """Take the rows between two times for normal. Returns those that may blind the guard."""
        watch, periods = self.watch, self._periods
        watch.trusted, watch.widest = trusted, 0 * watch.widest
        watch.records, watch.older, watch.unsettled = {}, 0, None
        watch.forget_envelope()
        for period in self.group.periods_with_rows(since, trusted + 1):
            look = self._look(period, None, trusted + 1)
            if watch.records and period > periods.at(watch.newest) + 1:
                watch.first_silent = min(watch.first_silent, periods.at(watch.newest) + 1)
            dead.remember(watch, self._unsettled(period, look, None))
            self._record(period, look, normal=True, end=trusted + 1)
        watch.trusted = watch.newest if watch.records else ALWAYS
        if not watch.records:
            return [], 1.0
        period = periods.at(watch.newest)
        self.release(period + 1)
        if not (learned := self._learn_ellipsoid(period)) or not self._try_out(period):
            return [], 1.0
        rows, fit = self._history(period), self.group.setting.fit
        assert rows is not None
        return suspects_in(rows, learned, periods, fit, self._thickener(period))

    def replay(self, first: int) -> int:
        """Judge the periods from one on, which may have been judged before. Returns how many."""
        watch, periods = self.watch, self._periods
        if first <= periods.at(watch.newest):
            self._roll_back(first)
        numbers = self.group.periods_with_rows(periods.start(first), NEVER)
        for period in numbers:
            if watch.records and period > periods.at(watch.newest):
                self.pass_time(period)
            self._judge(period)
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
            self.keep(last + 1)

    def is_retired(self) -> bool:
        """Whether the group's present silence has been accepted."""
        start = self._periods.end(self._periods.at(self.watch.newest))
        silences = (case for case in self.group.cases if case.kind == "silent")
        return any(case.state == "accepted" and start in case.stretches for case in silences)

    def keep(self, period: int) -> None:
        """Keep the envelope that stood at a period's start, though the window moves on."""
        watch, periods = self.watch, self._periods
        if watch.kept or periods.window is None or not watch.trials:
            return
        first = max(period - periods.window, min(watch.records))
        end = max(periods.start(period), watch.trusted + 1)
        if rows := watch.sound(first, periods.at(end - 1) + 1):
            watch.kept = Kept(periods.start(first), end, rows)

    def release(self, period: int) -> None:
        """Let the kept envelope go, once no incident is open and the window has filled again."""
        watch, window = self.watch, self._periods.window
        if not watch.kept or any(case.state == "open" for case in self.group.cases):
            return
        if window is None or 2 * watch.sound(period - window, period) >= watch.kept.rows:
            watch.let_go()

    def anchors(self) -> Part | None:
        """The support rows of the kept envelope, if its rows are at hand."""
        assert self.watch.kept is not None
        rows = partial(self.group.sound, self.watch.kept.start, self.watch.kept.end)
        learned = ellipsoid_of(rows, self.group.setting.fit)
        return learned.support if learned else None

    def needs_history(self, period: int) -> bool:
        """Whether a period's envelope must be learned from the rows before it."""
        watch = self.watch
        if self._ongoing(period) or (watch.period == period and (watch.envelope or watch.trials)):
            return False
        return bool(watch.kept) or not is_learning(self.rows_before(period), 0)

    def rows_before(self, period: int) -> int:
        """How many sound rows a period's envelope is learned from."""
        window, trusted = self._periods.window, self._periods.at(self.watch.trusted)
        first = None if window is None else period - window
        return self.watch.sound(first, period + (period == trusted))

    def _learned_from(self, period: int) -> int:
        return max(self.rows_before(period), self.watch.kept.rows if self.watch.kept else 1)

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

    def _judge(self, period: int) -> None:
        watch, periods, group = self.watch, self._periods, self.group
        start, end = periods.start(period), periods.end(period)
        ongoing = self._ongoing(period)
        hold = ongoing and (ongoing.hold_at(start, end) or ongoing.holds[-1])
        envelope = hold.envelope if hold else self._envelope(period)
        look = self._look(period, envelope, end)
        abnormal = bool(ongoing and start in ongoing.stretches)
        if envelope and (abnormal or evidence(look.distances, envelope.level).sum() > ENOUGH):
            abnormal = True
            self.keep(period)
            self._hold(period, ongoing, envelope, look)
        elif envelope and start > watch.trusted:
            trial = Trial.of(period, look.seen, look.distances, self._learned_from(period))
            watch.trials = [*watch.trials[-2 * TRIALS :], trial]
        group.account(period)
        self._accept_if_lasting()
        self._record(period, look, normal=not abnormal, end=end)
        if report := group.setting.on_period:
            report(
                group.key, period, watch.records[period], envelope.level.sharp if envelope else None
            )
        watch.unsettled = self._unsettled(period, look, envelope if abnormal else None)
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
            self.keep(seen.period + 1)
        self.release(seen.period + 1)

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
            usable = setting.applies(case) and list(case.columns) == list(setting.columns)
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

    def _hold(self, period: int, case: Case | None, envelope: Envelope, look: _Look) -> None:
        """Give an abnormal period to its incident, and its much worse rows to one of their own."""
        periods, trusted = self._periods, self.watch.trusted
        start, end = periods.start(period), periods.end(period)
        after = (c for c in self._faults() if c.holding and not c.floor and end in c.stretches)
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
            ]
            if worse:
                case = min(worse, key=lambda other: other.floor)
                since = max(since, case.holds[0].start)
            elif jump := self._jump(case, start, times, distances, envelope.level):
                case = self.group.new_case("outside", start)
                since, case.floor = jump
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

    def _envelope(self, period: int) -> Envelope | None:
        """The envelope at a period's start, or None if the group is still learning."""
        watch = self.watch
        if watch.period == period and watch.envelope:
            return watch.envelope
        if watch.period != period:
            self.release(period)
            if not (self.needs_history(period) and self._learn_ellipsoid(period)):
                return None
        if watch.ellipsoid is None or not (watch.trials or self._try_out(period)):
            return None
        rank, options = watch.ellipsoid.rank, self.group.setting.options
        if is_learning(self.rows_before(period), rank) and not watch.kept:
            return None
        batch = watch.usual_rows(period) or self.rows_before(period)
        level = level_of_trials(watch.trials, batch, self._learned_from(period), rank, options)
        watch.envelope = replace(self._thickener(period)(watch.ellipsoid), level=level)
        watch.widest = np.maximum(watch.widest, half_widths(watch.ellipsoid))
        return watch.envelope

    def _thickener(self, period: int) -> Callable[[Metric], Envelope]:
        """What makes an ellipsoid of the rows before a period into an envelope."""
        watch = self.watch
        rare = watch.rare(period)
        widest = (
            watch.widest
            if watch.ellipsoid is None
            else np.maximum(watch.widest, half_widths(watch.ellipsoid))
        )
        return partial(Envelope.around, widest=widest, rare=rare)

    def _sound_history(self, period: int) -> Iterator[Part]:
        end = max(self._periods.start(period), self.watch.trusted + 1)
        return self.group.sound(self._periods.history_start(period), end)

    def _history(self, period: int) -> Part | None:
        """The rows of a period's envelope, less any that --trim left outside it."""
        rows, ellipsoid = sample_of(partial(self._sound_history, period)), self.watch.ellipsoid
        if rows and ellipsoid and self.group.setting.options.trim:
            rows = rows.where(Envelope.around(ellipsoid).exact_distances(rows.values) <= 1)
        return rows

    def _learn_ellipsoid(self, period: int) -> Learned | None:
        watch, periods = self.watch, self._periods
        anchored = watch.kept and periods.history_start(period) > watch.kept.start
        if anchored and watch.anchors is None and (found := self.anchors()):
            watch.anchors = found.values
        counts: dict[int, int] = {}

        def parts() -> Iterator[Part]:
            counts.clear()
            for part in self._sound_history(period):
                numbers = part.times // periods.length
                cuts = np.r_[0, np.flatnonzero(numbers[1:] != numbers[:-1]) + 1, len(numbers)]
                for number, rows in zip(
                    numbers[cuts[:-1]].tolist(), np.diff(cuts).tolist(), strict=True
                ):
                    counts[number] = counts.get(number, 0) + rows
                yield part
            if anchored and watch.anchors is not None:
                ids = np.full(len(watch.anchors), ANCHOR)
                yield Part(ids, np.full_like(ids, ALWAYS), watch.anchors)

        if self.group.setting.options.trim:  # outliers are chosen among all the rows at once
            sample = sample_of(parts)
            learned = ellipsoid_of(
                lambda: [sample] if sample else [], self.group.setting.trimmed_fit
            )
        else:
            learned = ellipsoid_of(parts, self.group.setting.fit)
        # Rows may have been accepted, or deleted from the lake, since their period was recorded.
        for number, record in watch.records.items():
            known = periods.start(number) >= periods.history_start(period) and number < period
            if known and record.sound != counts.get(number, 0):
                watch.records[number] = record._replace(sound=counts.get(number, 0))
        watch.older = sum(rows for p, rows in counts.items() if p < min(watch.records, default=p))
        watch.period, watch.envelope = period, None
        watch.ellipsoid = learned.ellipsoid if learned else None
        return learned

    def _try_out(self, period: int) -> bool:
        """Give a group its first trials, if its history is long enough."""
        watch, rows = self.watch, self._history(period)
        if not (rows and watch.ellipsoid) or is_learning(len(rows.ids), watch.ellipsoid.rank):
            return False
        thicken = self._thickener(period)
        watch.trials = first_trials(rows, self._periods, self.group.setting.fit, thicken)
        for trial in watch.trials:
            if record := watch.records.get(trial.period):
                peak = max(record.peak, float(np.exp(trial.peak)))
                watch.records[trial.period] = record._replace(peak=peak)
        return True

    def _look(self, period: int, envelope: Envelope | None, end: int) -> _Look:
        group, periods = self.group, self._periods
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
            if len(gaps := np.trim_zeros(np.sort(part.times[1:] - part.times[:-1]), "f")):
                steps.append(int(gaps[len(gaps) // 2]))
            if envelope:
                distances = envelope.distances(values)
                distances[(part.times <= self.watch.trusted) | group.held(part, by_people)] = 0
                peak, out = max(peak, float(distances.max())), part.where(distances > 1)
                if len(out.ids):
                    far.append(
                        (out.times, row_marks(out.times, out.values), distances[distances > 1])
                    )
        outside = distinct_rows(far) if far else (np.empty(0, np.int64), np.empty(0))
        least, greatest = np.fmin.reduce(ranges), np.fmax.reduce(ranges)
        step = min(steps, default=0)
        return _Look(seen, complete, first, last, step, least, greatest, peak, *outside)

    def _unsettled(self, period: int, look: _Look, violated: Envelope | None) -> Unsettled:
        """`violated` is the envelope, if the period is abnormal."""
        frozen = (look.least == look.greatest) & (look.seen > 1)
        excused = frozen
        if frozen.any() and 2 * look.seen >= self.watch.usual_rows(period):
            excused = np.zeros(len(frozen), bool)
            if violated:  # a sensor that is stuck far outside is one failure, and not two
                reach = violated.metric.half_widths + violated.thickness
                excused = np.abs(look.least - violated.metric.center) > reach
        columns = (
            np.flatnonzero(some).tolist() for some in (np.isnan(look.least), frozen, excused)
        )
        return Unsettled(period, look.first, look.last, *columns)

    def _record(self, period: int, look: _Look, *, normal: bool, end: int) -> None:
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
