"""A group's envelope at the start of a period: learned from the window before it, or kept."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mvce.monitor.guard.envelope import Envelope, half_widths
from mvce.monitor.guard.judging.group import Group
from mvce.monitor.guard.judging.learning import (
    ANCHOR,
    Learned,
    ellipsoid_of,
    first_trials,
    sample_of,
)
from mvce.monitor.guard.periods import ALWAYS, Periods
from mvce.monitor.guard.rule import (
    is_learning,
    level_of_trials,
)
from mvce.monitor.guard.timeline import Part
from mvce.monitor.guard.watch import Kept, Watch
from mvce.numerics.linalg.metric import Metric


@dataclass(frozen=True)
class Baseline:
    """It writes to its watch."""

    group: Group
    watch: Watch

    @property
    def _periods(self) -> Periods:
        return self.group.setting.periods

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
        if watch.period == period and (watch.envelope or watch.trials):
            return False
        return bool(watch.kept) or not is_learning(self.rows_before(period), 0)

    def rows_before(self, period: int) -> int:
        """How many sound rows a period's envelope is learned from."""
        window, trusted = self._periods.window, self._periods.at(self.watch.trusted)
        first = None if window is None else period - window
        return self.watch.sound(first, period + (period == trusted))

    def learned_from(self, period: int) -> int:
        return max(self.rows_before(period), self.watch.kept.rows if self.watch.kept else 1)

    def envelope(self, period: int, latest: Metric | None = None) -> Envelope | None:
        """The envelope at a period's start, or None if the group is still learning.

        If much of its history has since left the lake, `latest` stands in for its ellipsoid.
        """
        watch = self.watch
        if watch.period == period and watch.envelope:
            return watch.envelope
        if watch.period != period:
            self.release(period)
            learned = self.needs_history(period) and self.learn_ellipsoid(period)
            if latest and watch.trials and self._has_lost_history(period):
                watch.period, watch.ellipsoid, watch.envelope = period, latest, None
            elif not learned:
                return None
        if watch.ellipsoid is None or not (watch.trials or self.try_out(period)):
            return None
        rows, rank = self.rows_before(period), watch.ellipsoid.rank
        if is_learning(rows, rank) and not (watch.kept or watch.ellipsoid is latest):
            return None
        batch, options = watch.usual_rows(period) or rows, self.group.setting.options
        level = level_of_trials(watch.trials, batch, self.learned_from(period), rank, options)
        watch.widest = np.maximum(watch.widest, half_widths(watch.ellipsoid))
        watch.envelope = Envelope.around(watch.ellipsoid, watch.widest, watch.rare(period), level)
        return watch.envelope

    def _has_lost_history(self, period: int) -> bool:
        periods, records = self._periods, self.watch.records.items()
        past = [
            r
            for p, r in records
            if p < period and periods.start(p) >= periods.history_start(period)
        ]
        return 4 * sum(r.seen for r in past if r.normal and not r.sound) > sum(r.seen for r in past)

    def thickener(self, period: int) -> Callable[[Metric], Envelope]:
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

    def history(self, period: int) -> Part | None:
        """The rows of a period's envelope, less any that --trim left outside it."""
        rows, ellipsoid = sample_of(partial(self._sound_history, period)), self.watch.ellipsoid
        if rows and ellipsoid and self.group.setting.options.trim:
            rows = rows.where(Envelope.around(ellipsoid).exact_distances(rows.values) <= 1)
        return rows

    def learn_ellipsoid(self, period: int) -> Learned | None:
        """Fit the rows before a period, and those of a kept envelope that the window has left."""
        watch, setting = self.watch, self.group.setting
        anchored = watch.kept and self._periods.history_start(period) > watch.kept.start
        if anchored and watch.anchors is None and (found := self.anchors()):
            watch.anchors = found.values
        sizes: list[int] = []

        def parts() -> Iterator[Part]:
            sizes.clear()
            for part in self._sound_history(period):
                sizes.append(len(part.ids))
                yield part
            if anchored and watch.anchors is not None:
                ids = np.full(len(watch.anchors), ANCHOR)
                yield Part(ids, np.full_like(ids, ALWAYS), watch.anchors)

        if setting.options.trim:  # outliers are chosen among all the rows at once
            sample = sample_of(parts)
            learned = ellipsoid_of(lambda: [sample] if sample else [], setting.trimmed_fit)
        else:
            learned = ellipsoid_of(parts, setting.fit)
        if sum(sizes) != self.rows_before(period):
            self._recount(period)
        watch.period, watch.envelope = period, None
        watch.ellipsoid = learned.ellipsoid if learned else None
        return learned

    def _recount(self, period: int) -> None:
        """Rows may have been accepted, or deleted, since their period was recorded."""
        watch, periods, counts = self.watch, self._periods, Counter[int]()
        for part in self._sound_history(period):
            numbers, rows = np.unique(part.times // periods.length, return_counts=True)
            counts.update(dict(zip(numbers.tolist(), rows.tolist(), strict=True)))
        for number, record in watch.records.items():
            if number < period and periods.start(number) >= periods.history_start(period):
                watch.records[number] = record._replace(sound=counts[number])
        oldest = min(watch.records, default=ALWAYS)
        watch.older = sum(rows for number, rows in counts.items() if number < oldest)

    def try_out(self, period: int) -> bool:
        """Give a group its first trials, if its history is long enough."""
        watch, rows = self.watch, self.history(period)
        if not (rows and watch.ellipsoid) or is_learning(len(rows.ids), watch.ellipsoid.rank):
            return False
        thicken = self.thickener(period)
        watch.trials = first_trials(rows, self._periods, self.group.setting.fit, thicken)
        for trial in watch.trials:
            if record := watch.records.get(trial.period):
                peak = max(record.peak, float(np.exp(trial.peak)))
                watch.records[trial.period] = record._replace(peak=peak)
        return True
