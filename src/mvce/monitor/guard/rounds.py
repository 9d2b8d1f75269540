"""What one run does for each group: which periods it judges again, and what people have asked."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mvce.base.arrays import Bools, Ints
from mvce.base.keys import Key, KeyIndex, group_text
from mvce.base.times import parsed
from mvce.monitor.guard.actions import Action, Marked
from mvce.monitor.guard.cases import Case, Hold
from mvce.monitor.guard.envelope import Envelope, reordered
from mvce.monitor.guard.evidence import described
from mvce.monitor.guard.judging.batch import Held, NewRows
from mvce.monitor.guard.judging.group import Group, Setting
from mvce.monitor.guard.judging.judge import Judge
from mvce.monitor.guard.judging.learning import Suspect
from mvce.monitor.guard.periods import ALWAYS, NEVER
from mvce.monitor.guard.rule import TRIALS
from mvce.monitor.guard.timeline import UNTIMED, Series
from mvce.monitor.guard.watch import Watch
from mvce.numerics.linalg.metric import Metric
from mvce.results.groups import fit_at, keys_of
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.dataset import Dataset


@dataclass(frozen=True)
class Reference:
    """A version that rows are held against. It has the run's columns and its --by."""

    version: Version
    trimmed: Ints | None  # the hashes of the rows that it trimmed; None if it did not store them

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(keys_of(self.version))

    def fit_of(self, key: Key) -> Result | None:
        return fit_at(self.version, at) if (at := self._index.find(key)) >= 0 else None

    @property
    def rows(self) -> int:
        version = self.version
        return version.rows + version.rows_skipped + version.rows_trimmed + version.rows_held

    @property
    def since(self) -> int:
        """The time after which its rows begin."""
        start = self.version.window["from"] if self.version.window else None
        return parsed(start) if start else ALWAYS


@dataclass(eq=False)
class Visit:
    """One group in one run, and what comes of it."""

    key: Key
    watch: Watch | None  # None without --guard and --time
    cases: list[Case]
    planned: bool = False
    first: int = NEVER  # the earliest period that has changed
    history: int = NEVER  # the time from which its older rows must be read
    periods: int = 0  # that were judged
    held: Held = field(default_factory=list)  # newly, by their values
    lacks: list[str] | None = None  # the columns for want of which it has no envelope
    suspects: tuple[list[Suspect], float] | None = None  # if its history was learned in this run


@dataclass(frozen=True)
class Round:
    """`plan` comes before `visit` if only the new rows have been read so far."""

    setting: Setting
    last: Reference | None
    action: Action
    accepted: Collection[int]  # the ids of the cases that the action accepts
    since: int  # earlier rows are not judged
    covered: int | None  # the time at which the window begins
    is_new: Callable[[Ints], Bools]
    appended: bool  # whether no row has gone or moved
    grown: bool  # whether the dataset has more rows than it had
    trusted: int | None  # see `Guard.trusted`
    first: bool  # whether the groups have no watches yet
    continues: bool  # whether the watches are those of the last version

    def plan(self, visit: Visit, rows: Series) -> None:
        """Find the earliest period that has changed, and how much history its envelope takes."""
        watch, periods = visit.watch, self.setting.periods
        assert watch is not None
        judge = Judge(self._group(visit, rows), watch)
        visit.planned, changed = True, self._changed(judge)
        if not changed:
            return
        visit.first = first = changed[0]
        if len(changed) == 1 and first >= periods.at(watch.newest):
            self._take_from_version(judge, first)
            if not judge.needs_history(first):
                return
        visit.history = min(periods.history_start(first), watch.kept.start if watch.kept else NEVER)
        if watch.records and periods.window:  # a silence keeps the envelope from before it
            after = periods.history_start(periods.at(watch.newest) + 1)
            visit.history = min(visit.history, after)

    def visit(self, visit: Visit, rows: Series) -> None:
        """Judge the group's new rows, and then do what was asked."""
        group, watch, options = self._group(visit, rows), visit.watch, self.setting.options
        judge = Judge(group, watch) if watch else None
        if options.guard and self.action.revert is None:
            if judge and self.first:
                visit.suspects = judge.learn(self.since, self._trusted_until(group))
            end = self._periods_begin(watch) if watch else NEVER
            visit.held += self._batch(group, end).judge(closes=self.grown)
            if judge and not visit.planned:
                visit.first = min(self._changed(judge), default=NEVER)
            if judge and visit.first < NEVER:
                fit = self._fit(visit.key) if visit.first in judge.watch.records else None
                visit.periods = judge.replay(visit.first, self._metric(fit) if fit else None)
        acted = self._accept(visit, group) | self._hold(group) | self._revert(visit, group)
        for case in group.cases:  # rows may have come under a rule in a period that was not judged
            for hold in case.holds if self.setting.applies(case) else ():
                start, end = (
                    max(hold.start, self.since),
                    min(hold.end, self._replayed_from(visit, acted)),
                )
                for period in group.periods_with_rows(start, end):
                    if self._is_touched(group, period):
                        group.account(period)
        if judge and acted:
            if self.action.accept is None:
                visit.suspects = judge.learn_anew(self.since, self.action.hold)
            else:
                judge.learn(self.since, NEVER - 1)
                visit.suspects = [], 1.0  # people have just said that these rows are normal
        visit.lacks = self._lacks(group, watch) if options.guard else None

    def pass_time(self, visit: Visit, now: int, period_begun: bool) -> None:
        """Notice a silence. When a period begins, note the ellipsoid that stood at its start."""
        if not (watch := visit.watch) or not watch.records:
            return
        judge, periods = Judge(self._group(visit, Series([])), watch), self.setting.periods
        if periods.at(watch.newest) == periods.at(now):
            return
        for case in visit.cases:
            if case.id in self.accepted:
                case.state = "accepted"
        judge.pass_time(now=now)
        if self.covered is not None and watch.newest < self.covered and not judge.is_retired():
            judge.baseline.keep(periods.at(watch.newest) + 1)
        if period_begun and visit.first == NEVER:
            self._take_from_version(judge, periods.at(now))

    def anchor(self, visit: Visit, rows: Series, dataset: Dataset) -> None:
        """Note the rows that carry the group's kept envelope, with their places and labels."""
        assert visit.watch is not None
        if support := Judge(self._group(visit, rows), visit.watch).baseline.anchors():
            visit.watch.anchors = support.values
            kept = described(
                dataset, self.setting.options, [(None, support)], self.setting.columns, 0
            )
            visit.watch.proof = kept.to_bytes()

    def _group(self, visit: Visit, rows: Series) -> Group:
        return Group(self.setting, visit.key, rows, visit.cases)

    def _fit(self, key: Key) -> Result | None:
        return self.last.fit_of(key) if self.last else None

    def _metric(self, fit: Result) -> Metric:
        metric = Metric(fit.center, fit.transform, fit.flat)
        return reordered(metric, fit.columns, self.setting.columns)

    def _batch(self, group: Group, end: int) -> NewRows:
        start = UNTIMED if self.covered is None else self.covered
        new = next((p for p in group.rows.between(start, end)), None)
        fit = self._fit(group.key) if new else None
        trimmed = self.last.trimmed if self.last else None
        return NewRows(group, start, end, self.is_new, fit, trimmed, self.appended)

    def _periods_begin(self, watch: Watch) -> int:
        """Rows before this time are trusted, or are from before the periods that it remembers."""
        periods = self.setting.periods
        full = len(watch.records) >= (periods.window or 0) + TRIALS
        return max(watch.trusted + 1, periods.start(min(watch.records)) if full else ALWAYS)

    def _replayed_from(self, visit: Visit, acted: bool) -> int:
        return NEVER if acted or visit.first == NEVER else self.setting.periods.start(visit.first)

    def _is_touched(self, group: Group, period: int) -> bool:
        """Whether a period has rows in new blocks, and so has been read whole."""
        periods = self.setting.periods
        parts = group.rows.between(periods.start(period), periods.end(period))
        return any(self.is_new(part.ids).any() for part in parts)

    def _changed(self, judge: Judge) -> list[int]:
        """The periods from the first that has gained rows or has one outside the last version."""
        group, watch, periods = judge.group, judge.watch, self.setting.periods
        begin = max(self._periods_begin(watch), self.since)
        numbers = group.periods_with_rows(begin, NEVER)
        for place, period in enumerate(numbers):
            start, end = periods.start(period), periods.end(period)
            seen = sum(len(part.ids) for part in group.rows.between(start, end))
            if period not in watch.records or seen > watch.records[period].seen:
                return numbers[place:]
            # Rows may have been deleted since the period was recorded, so its count is no proof.
            if (
                self._is_touched(group, period)
                if self.appended
                else self._strays(group, max(start, begin), end)
            ):
                return numbers[place:]
        return []

    def _strays(self, group: Group, start: int, end: int) -> bool:
        """Whether a file was rewritten with rows that the last version neither covers nor holds."""
        if not (fit := self._fit(group.key)):
            return False
        envelope = Envelope.around(self._metric(fit))
        parts = group.sound(max(start, self.covered or ALWAYS), end)
        return any((envelope.distances(part.values) > 1).any() for part in parts)

    def _take_from_version(self, judge: Judge, period: int) -> None:
        """The last version has a new period's ellipsoid, if it was made from the very same rows."""
        watch, periods = judge.watch, self.setting.periods
        last = periods.at(watch.newest)
        if not (self.continues and watch.records and last < period) or watch.period == period:
            return
        if periods.window and (period > last + 1 or (watch.kept and watch.unsettled)):
            return  # whether its envelope is kept has yet to be decided
        if watch.kept and periods.history_start(period) > watch.kept.start and not watch.proof:
            return
        fit = self._fit(watch.key)
        if fit and fit.rows + fit.rows_trimmed == judge.baseline.rows_before(period):
            watch.period, watch.ellipsoid, watch.envelope = period, self._metric(fit), None

    def _trusted_until(self, group: Group) -> int:
        """With no version, all rows are trusted. Else they are as many as that version covers."""
        if self.trusted is not None:
            return self.trusted
        if not (self.last and (fit := self._fit(group.key))):
            return ALWAYS if self.last else NEVER - 1
        if window := self.last.version.window:
            return parsed(window["until"])
        times = np.sort(np.concatenate([[ALWAYS], *(p.times for p in group.sound(ALWAYS, NEVER))]))
        return int(times[min(fit.rows + fit.rows_trimmed, len(times) - 1)])

    def _accept(self, visit: Visit, group: Group) -> bool:
        chosen = [case for case in group.cases if case.id in self.accepted]
        newest = max((int(part.times[-1]) for part in group.rows.between()), default=ALWAYS)
        for case in chosen:
            case.state = "accepted"
            case.holds = [Hold(h.start, min(h.end, newest + 1), h.envelope) for h in case.holds]
        return any(case.rows for case in chosen)

    def _hold(self, group: Group) -> bool:
        marked: Marked | None = self.action.hold
        if not marked or (marked.groups and group_text(group.key) not in marked.groups):
            return False
        if not group.periods_with_rows(max(marked.first, self.covered or ALWAYS), marked.last + 1):
            return False
        case = group.new_case("manual", NEVER)
        case.state, case.span = "closed", (marked.first, marked.last)
        case.hold(marked.first, marked.last + 1, None)
        return True

    def _revert(self, visit: Visit, group: Group) -> bool:
        if self.action.revert is None or not (fit := self._fit(group.key)):
            return False
        # A rule would hold the rows that the version trimmed, so those datasets go by values.
        batch = self._batch(group, NEVER if fit.rows_trimmed else ALWAYS)
        visit.held += batch.revert()
        newest = max((int(part.times[-1]) for part in group.rows.between()), default=UNTIMED)
        if newest > UNTIMED and not fit.rows_trimmed:
            case = group.new_case("manual", NEVER)
            case.listed, case.state = False, "closed"
            case.hold(self.covered or ALWAYS, newest + 1, Envelope.around(self._metric(fit)))
        return True

    def _lacks(self, group: Group, watch: Watch | None) -> list[str]:
        """The columns in which a group that has never had an envelope has no value."""
        if (watch and watch.trials) or (not watch and self._fit(group.key)):
            return []
        has = np.zeros(len(self.setting.columns), bool)
        for part in group.rows.between():
            has |= np.isfinite(part.values).any(axis=0)
        return [name for name, some in zip(self.setting.columns, has, strict=True) if not some]
