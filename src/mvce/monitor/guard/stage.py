"""The guard: read what is new, judge each group, do what people ask, and say what stays out."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Ints
from mvce.base.errors import InputError, first_few
from mvce.base.keys import Key, Name, group_text, name_of, rank_of
from mvce.base.options import Options
from mvce.base.threads import cores, ordered_map, serial_blas
from mvce.base.times import PER_DAY, as_text
from mvce.monitor.guard.actions import Action
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.evidence import Evidence, Recorder
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.guard.judging.group import Group, Setting
from mvce.monitor.guard.judging.learning import Fit
from mvce.monitor.guard.ledger import Ledger, Watches
from mvce.monitor.guard.periods import ALWAYS, NEVER, Periods
from mvce.monitor.guard.reading import Memo, Reader, held_rows, lookups_of
from mvce.monitor.guard.rounds import Reference, Round, Visit
from mvce.monitor.guard.timeline import Part, Series, Timeline
from mvce.monitor.guard.watch import Record, Watch
from mvce.results.incident import Incident
from mvce.scan.scanner import Scanner
from mvce.scan.summary import Move
from mvce.sources.transforms.clock import clock_of
from mvce.sources.transforms.window import TimeRange, now

# If one of these changes, what the guard has learned of the groups no longer holds.
_SHAPE_THE_WATCHES = ("by", "time", "time_format", "time_zone", "centered", "trim", "alarm_at")
JUDGING = "judge groups"  # under this name, progress is in groups and not in rows
_IN_MEMORY = 1 / 6  # of what the libraries leave, for the timeline
_KINDS = ("silent", "missing", "frozen", "outside", "manual")


class Before(NamedTuple):
    """What the last run left the guard."""

    ledger: Ledger
    watches: Watches | None = None
    memo: Memo | None = None
    evidence: Evidence = lambda cases: ()


class Guarded(NamedTuple):
    """What the guard has decided, and what it leaves the next run."""

    held: Ints  # the rows that stay out, as in `Memo.held`
    keys: Sequence[Key]  # of the groups, by the numbers that they have there
    action: Action
    incidents: list[Incident]  # that were raised or extended, the worst first
    changed: bool  # whether any incident was, or has ended
    ledger: Ledger
    watches: Watches | None
    memo: Memo
    anchors: list[HeldRows]  # for each group whose last good envelope has left the window
    periods: int  # of groups, that were judged


@dataclass(frozen=True)
class Guard:
    """One run of the guard. The scanner reads every listed row, with its labels if it has any."""

    scanner: Scanner
    options: Options
    ranges: Sequence[TimeRange]  # of the blocks; empty without --time
    window: tuple[int, int] | None  # the rows with from < time ≤ until are to be covered
    fits: tuple[Fit, Fit]  # of all rows, and of those that --trim leaves
    record: Callable[[HeldRows], None] | None  # is given each row when it is first held
    version: int = 0  # that the run may add
    trusted: int | None = None  # a backtest's: rows up to this time stand for a first version
    on_rows: Callable[[Sequence[Key], Ints, Part, pa.Table | None], None] | None = None
    on_period: Callable[[Key, int, Record, float | None], None] | None = None

    @serial_blas()
    def __call__(
        self, before: Before, last: Reference | None, action: Action, accepted: Sequence[Case] = ()
    ) -> Guarded:
        """`last` is the newest version, or the one to revert to, if its columns are these."""
        with closing(_GuardRun(self, before, last, action, accepted)) as run:
            run.read_new_rows()
            run.judge()
            return run.conclude()


class _GuardRun:
    """The guard's working state. What it was given stays as it is, so a retry starts afresh."""

    def __init__(
        self,
        guard: Guard,
        before: Before,
        last: Reference | None,
        action: Action,
        accepted: Sequence[Case],
    ) -> None:
        self.guard, self.before, self.last, self.action = guard, before, last, action
        self.options, self.dataset = options, dataset = guard.options, guard.scanner.dataset
        self.periods = Periods.of(options)
        self.before = before = _in_todays_periods(before, self.periods, options)
        self.cases = [case.copied() for case in before.ledger.cases]
        self.accepted = {case.id for case in accepted}
        stated = options.changed()
        shape = {name: stated.get(name) for name in _SHAPE_THE_WATCHES}
        shape["period"] = self.periods.length
        old = before.watches
        if not (old and old.options == shape and set(old.columns) == set(dataset.columns)):
            old = None
        self.columns = old.columns if old else list(dataset.columns)
        self.signature = json.dumps([shape, self.columns, options.guard, options.where])
        self.old = old if options.guard else None
        self.watches = (
            Watches(shape, self.columns, options.where) if options.guard and options.time else None
        )
        memo = before.memo
        valid = memo and memo.options == self.signature and action == Action()
        self.memo = memo if valid and bool(self.old) == bool(self.watches) else None
        self.since, self.until = self._span()
        self.reader = self._reader([watch.key for watch in self.old.groups] if self.old else [])
        self.timeline = self.reader.timeline
        self.fresh = np.ones(len(dataset.blocks), bool)
        self.held: Ints = np.empty((0, 3), np.int32)  # as in `Memo.held`
        self.appended = self.grown = False
        self.visits: dict[int, Visit] = {}
        self.newly_held = 0

    def close(self) -> None:
        self.timeline.close()

    def _span(self) -> tuple[int, int]:
        """The times of the rows to judge: those in the window, and any that it has passed over."""
        guard, periods = self.guard, self.periods
        if guard.window is None:  # a clock may be some hours ahead
            since, until = ALWAYS, now() + PER_DAY
        else:
            since, until = max(guard.window[0], ALWAYS), guard.window[1]
        if guard.trusted is not None:
            since = periods.history_start(periods.at(guard.trusted))
        elif self.old:
            since = min(since, self.old.clock)
        elif self.last and self.watches:
            since = min(since, self.last.since)
        return since if since == ALWAYS else periods.start(periods.at(since)), until

    def _reader(self, keys: Iterable[Key]) -> Reader:
        guard, options, budget = self.guard, self.options, self.guard.scanner.budget
        room = int(_IN_MEMORY * (budget.memory - budget.libraries))
        timeline = Timeline(len(self.columns), room, keys)
        clock = clock_of(self.dataset, options) if options.time else None
        ranges = [r[:2] for r in guard.ranges] or [(ALWAYS, NEVER)] * len(self.dataset.blocks)
        setting = self._setting(np.empty(0, np.int64))
        by_value = [c for c in self.cases if c.holding and c.rows and setting.needs_values(c)]

        @cache
        def lookups() -> Any:
            stored = self.before.evidence(by_value) if by_value else ()
            return lookups_of(by_value, stored, self.columns, options)

        reader = Reader(
            guard.scanner,
            timeline,
            options,
            self.columns,
            clock,
            np.array(ranges),
            self.until,
            lookups,
        )
        if self.watches and guard.trusted is None:
            newest = max(min(last, self.until) for _, last in ranges)
            reader.recent_since = self.periods.start(self.periods.at(max(newest, ALWAYS)))
        if on_rows := guard.on_rows:
            reader.observe = lambda *rows: on_rows(timeline.keys, *rows)
        return reader

    def _setting(self, barred: Ints, active: Sequence[int] = ()) -> Setting:
        guard, recent = self.guard, np.array(active, np.int64)
        return Setting(
            self.options, self.columns, self.periods, *guard.fits, barred, recent, guard.on_period
        )

    def read_new_rows(self) -> None:
        """Read the new blocks, and the older rows of the periods that those touch."""
        reader, memo, periods = self.reader, self.memo, self.periods
        move = memo and Move.to(self.dataset.blocks, memo.starts, memo.blocks)
        if memo and move:
            self.fresh[move.target[move.target >= 0]] = False
            self.appended = bool((move.target >= 0).all())
            self.grown = self.appended or self.dataset.rows > memo.rows
            places = np.array([self.timeline.place(key) for key in memo.group_keys()], np.int64)
            held = memo.held
            self.held = held_rows(move.ids(held[:, 0]), held[:, 1], places[held[:, 2]])
            self.held = self.held[self.held[:, 0] >= 0]
            if self.guard.window:  # it may have moved, or grown, over rows of old blocks
                entered = reader.overlapping(memo.until + 1) | reader.overlapping(
                    self.since, memo.since
                )
                entered &= (self.until > memo.until) | (self.since < memo.since)
                self.appended &= not (entered & ~self.fresh).any()
                self.fresh |= entered
        else:
            self.grown = bool(self.last and self.dataset.rows > self.last.rows)
        if self.guard.window or self.guard.trusted is not None:
            self.fresh &= reader.overlapping(self.since)
        if not (self.last or self.watches or self.cases):  # a first version is trusted
            self.fresh[:] = False
        reader.read_new(self.fresh, periods.length)
        touched = {period for period in reader.periods if periods.end(period) > self.since}
        if memo and move and touched and (move.target >= 0).all() and len(memo.recent):
            ids, times, groups = memo.recent.T
            reader.recall(
                memo.recent_since, places[groups], Part(move.ids(ids), times, memo.recent_values)
            )
            touched = {period for period in touched if periods.start(period) < memo.recent_since}
        older = np.zeros(len(self.fresh), bool)
        for period in touched:
            older |= reader.overlapping(periods.start(period), periods.end(period))
        reader.read_old(older)

    def judge(self) -> None:
        """Plan each group's visit, read the history that some need, and make the visits."""
        old, timeline, reader = self.old, self.timeline, self.reader
        cases = defaultdict(list)
        for case in self.cases:
            if tuple(case.by) == (self.options.by or ()):
                cases[timeline.place(case.key)].append(case)
        watches = old.groups if old else self._kept_earlier() if self.watches else []
        known = {timeline.place(watch.key): watch for watch in watches}
        active = sorted({*(old.active if old else ()), *reader.periods})
        self.round = Round(
            self._setting(self._barred(), active),
            self.last,
            self.action,
            self.accepted,
            since=self.since,
            covered=self.guard.window[0] + 1 if self.guard.window else None,
            is_new=self._newness(),
            appended=self.appended,
            grown=self.grown,
            trusted=self.guard.trusted,
            first=bool(self.watches and not old),
            continues=self.memo is not None,
        )
        for group, key in enumerate(timeline.keys):
            watch = known[group].copied() if group in known else None
            if watch is None and self.watches and group in reader.touched:
                watch = Watch.new(key, len(self.columns))
            if watch and old and old.where != self.options.where:
                watch.dormant = group not in reader.touched
            self.visits[group] = Visit(key, watch, cases[group])
        chosen = np.isin(np.arange(len(timeline.keys)), list(reader.touched))
        if self.memo and self.watches:
            self._read_history(chosen)
        elif starts := [watch.kept.start for watch in watches if watch.kept]:
            reader.read_old(reader.overlapping(min(starts)))
        # Only the fits of a watch free the GIL.
        self._each(chosen, self.round.visit, threads=cores() if self.watches else 1)
        if self.watches:
            self._pass_time(active)
        self._check_action()

    def _newness(self) -> Callable[[Ints], Bools]:
        """What tells the rows that no run has judged. Those being accepted are not among them."""
        reader, accepted = self.reader, list(self.accepted)
        if not (accepted and reader.found):
            return lambda ids: self.fresh[reader.block_of(ids)]
        let_in = np.concatenate([rows[np.isin(rows[:, 1], accepted), 0] for rows in reader.found])
        return lambda ids: self.fresh[reader.block_of(ids)] & ~np.isin(ids, let_in)

    def _kept_earlier(self) -> list[Watch]:
        """The groups that kept an envelope under other options, if it can serve under these."""
        old, stated = self.before.watches, self.options.changed()
        same = old and all(old.options.get(name) == stated.get(name) for name in ("by", "time"))
        if not (old and same and set(self.columns) <= set(old.columns)):
            return []
        columns = [old.columns.index(name) for name in self.columns]
        return [w.handed_on(columns, self.periods.at(w.newest)) for w in old.groups if w.kept]

    def _read_history(self, chosen: Bools) -> None:
        self._each(chosen, self.round.plan, threads=1)
        since = np.array([visit.history for visit in self.visits.values()])
        if (needy := since < NEVER).any():
            self.reader.read_old(self.reader.overlapping(int(since.min())), needy)
            self.round = replace(
                self.round, setting=replace(self.round.setting, barred=self._barred())
            )

    def _each(self, chosen: Bools, work: Callable[[Visit, Series], None], threads: int) -> None:
        def one(item: tuple[int, Series]) -> None:
            work(self.visits[item[0]], item[1])

        groups = ordered_map(one, self.timeline.series(chosen), threads)
        for done, _ in enumerate(groups, 1):
            if self.guard.scanner.progress and work == self.round.visit:
                self.guard.scanner.progress(JUDGING, done, int(chosen.sum()))

    def _barred(self) -> Ints:
        """The ids of the rows that are held by their values."""
        setting = self._setting(np.empty(0, np.int64))
        by_value = [case.id for case in self.cases if setting.needs_values(case)]
        known = self.held[np.isin(self.held[:, 1], by_value)]
        accepted, parts = list(self.accepted), (known, *self.reader.found)
        ids = [rows[~np.isin(rows[:, 1], accepted), 0] for rows in parts]
        return np.sort(np.concatenate(ids, dtype=int))

    def _pass_time(self, active: list[int]) -> None:
        """Every group learns how far time has come, whether or not it has had rows."""
        watches, old = self.watches, self.old
        assert watches is not None
        watches.groups = [v.watch for v in self.visits.values() if v.watch and v.watch.records]
        watches.clock = max((watch.newest for watch in watches.groups), default=ALWAYS)
        oldest = min(
            (self.periods.at(w.newest) for w in watches.groups if w.first_silent == NEVER),
            default=NEVER,
        )
        watches.active = sorted({*active[-2:], *[p for p in active if p >= oldest][:3]})
        begun = not old or self.periods.at(old.clock) < self.periods.at(watches.clock)
        for visit in self.visits.values():
            self.round.pass_time(visit, watches.clock, begun)

    def _check_action(self) -> None:
        for case in self.cases:  # those of a group that has no rows, or of another --by
            if case.id in self.accepted:
                case.state = "accepted"
        if marked := self.action.hold:
            keys = self.timeline.keys
            texts = {group_text(keys[group]) for group in self.reader.touched}
            if (other := next((g for g in marked.groups if g not in texts), None)) is not None:
                known = first_few(map(repr, sorted(texts)))
                raise InputError(f"There is no group {other!r}. The groups are {known}.")
            if not self._new_cases():
                raise InputError(
                    f"No row {'in the window ' * bool(self.guard.window)}has a time from "
                    f"{as_text(marked.first)} until {as_text(marked.last)}, so there is nothing "
                    "to hold. Check --from, --until and --group."
                )

    def _new_cases(self, kinds: Sequence[str] = ("manual",)) -> list[Case]:
        every = (case for visit in self.visits.values() for case in visit.cases)
        return [case for case in every if not case.id and case.stretches and case.kind in kinds]

    def conclude(self) -> Guarded:
        """Number the new cases, gather the held rows, and record those that are newly held."""
        earlier = {case.id: case for case in self.before.ledger.cases}
        for case in self.cases:
            if case.state == "accepted" and earlier[case.id].state != "accepted":
                case.accepted_in = self.guard.version
        for case in sorted(self._new_cases(_KINDS), key=_order_of_ids):
            ids = [other.id for other in self.cases if other.listed == case.listed]
            case.id = max(ids, default=0) + 1 if case.listed else min(ids, default=0) - 1
            case.version = self.guard.version or None
            case.accepted_in = case.version if case.state == "accepted" else None
            self.cases.append(case)
        held = self._held_rows(earlier)
        raised = [c for c in self.cases if c.id not in earlier or c.extent != earlier[c.id].extent]
        ended = any(
            case.state != earlier[case.id].state for case in self.cases if case.id in earlier
        )
        raised = sorted((case for case in raised if case.listed), key=lambda case: -case.evidence)
        anchors = self._anchors()
        self.dataset.check_unchanged()
        memo = Memo(
            self.signature,
            self.dataset.starts,
            tuple(block.key for block in self.dataset.blocks),
            self.dataset.rows,
            self.since,
            self.until,
            json.dumps(self.timeline.keys),
            held,
            *(self.reader.recent() or ()),
        )
        return Guarded(
            held=held,
            keys=self.timeline.keys,
            action=self.action,
            incidents=[case.incident() for case in raised],
            changed=bool(raised or ended),
            ledger=self._ledger(),
            watches=self.watches or self._set_aside(),
            memo=memo,
            anchors=anchors,
            periods=sum(visit.periods for visit in self.visits.values()),
        )

    def _set_aside(self) -> Watches | None:
        """A run without the guard leaves the watches out of date, but for the kept envelopes."""
        old = self.before.watches
        if not (old and (keeping := [watch for watch in old.groups if watch.kept])):
            return None
        return replace(old, options={**old.options, "period": None}, groups=keeping)

    def _held_rows(self, earlier: Mapping[int, Case]) -> Ints:
        """Every held row that is known, as in `Memo.held`."""
        guard, parts = self.guard, [self.held, *self.reader.found]
        recorder = Recorder(
            self.dataset, self.options, guard.version, guard.record, self.before.evidence
        )
        chosen = np.zeros(len(self.timeline.keys), bool)
        chosen[[g for g, v in self.visits.items() if v.cases and g in self.reader.touched]] = True
        for place, series in self.timeline.series(chosen):
            visit = self.visits[place]
            group = Group(self.round.setting, visit.key, series, visit.cases)
            for case, ids in recorder.held_in(group, visit.held, earlier, visit.watch):
                parts.append(held_rows(ids, case.id, place))
        recorder.flush()
        self.newly_held = recorder.rows
        self.timeline.close()
        self.reader.found.clear()
        holding = [case.id for case in self.cases if case.holding]
        held = np.concatenate([part[np.isin(part[:, 1], holding)] for part in reversed(parts)])
        parts.clear()
        held = held[np.argsort(held[:, 0], kind="stable")]  # so the latest finding comes first
        return np.asarray(held[np.diff(held[:, 0], prepend=-1) > 0])

    def _anchors(self) -> list[HeldRows]:
        """The support of each kept envelope that the window has begun to leave behind."""
        if not self.guard.window or self.guard.trusted is not None:
            return []
        if not self.watches:
            return [
                HeldRows.from_bytes(w.proof, "a group") for w in self._kept_earlier() if w.proof
            ]
        begins = self.guard.window[0]
        left = [
            v
            for v in self.visits.values()
            if v.watch and v.watch.kept and v.watch.kept.start <= begins
        ]
        if lacking := [visit for visit in left if visit.watch and visit.watch.proof is None]:
            reader = self._reader(visit.key for visit in lacking)
            with closing(reader.timeline):
                blocks = np.zeros(len(self.fresh), bool)
                for visit in lacking:
                    assert visit.watch and visit.watch.kept
                    blocks |= reader.overlapping(*visit.watch.kept[:2])
                    visit.watch.proof = b""  # which stands if its rows have left the lake
                reader.read_old(blocks, np.ones(len(lacking), bool))
                found = [self.round.setting.barred, *(rows[:, 0] for rows in reader.found)]
                setting = replace(self.round.setting, barred=np.unique(np.concatenate(found)))
                for place, series in reader.timeline.series():
                    replace(self.round, setting=setting).anchor(
                        lacking[place], series, self.dataset
                    )
        return [
            HeldRows.from_bytes(v.watch.proof, "a group") for v in left if v.watch and v.watch.proof
        ]

    def _ledger(self) -> Ledger:
        before, by, visits = self.before.ledger, self.options.by or (), self.visits.values()

        def about(visit: Visit, **facts: Any) -> dict[str, Any]:
            return {"key": dict(zip(by, visit.key, strict=True)) or None, **facts}

        def unvisited(
            notes: list[dict[str, Any]], visited: Callable[[Visit], bool]
        ) -> list[dict[str, Any]]:
            names: set[Name] = {name_of(visit.key) for visit in visits if visited(visit)}
            same = (note for note in notes if tuple(note["key"] or ()) == by)
            return [note for note in same if name_of((note["key"] or {}).values()) not in names]

        unwatched = unvisited(before.unwatched, lambda visit: visit.lacks is not None)
        unwatched += [about(visit, columns=visit.lacks) for visit in visits if visit.lacks]
        suspects = unvisited(before.suspects, lambda visit: visit.suspects is not None)
        suspects = [note for note in suspects if note["stretches"][-1][1] >= self.since]
        for visit in visits:
            if visit.suspects and visit.suspects[0]:
                suspects.append(about(visit, stretches=visit.suspects[0], volume=visit.suspects[1]))
        return replace(
            before,
            cases=sorted(self.cases, key=lambda case: case.id),
            newest=self.watches.clock if self.watches and self.watches.groups else None,
            newly_held=self.newly_held,
            unwatched=unwatched if self.options.guard else [],
            suspects=suspects if self.watches else [],
        )


def _in_todays_periods(before: Before, periods: Periods, options: Options) -> Before:
    """An open incident goes on under another --period."""
    if not (options.guard and before.watches):
        return before
    now, cases = before.watches.clock, before.ledger.cases
    cases = [
        case.in_periods_of(periods.length, now)
        if case.state == "open" and case.holds and case.period != periods.length
        else case
        for case in cases
    ]
    return before._replace(ledger=replace(before.ledger, cases=cases))


def _order_of_ids(case: Case) -> tuple[Any, ...]:
    """As they would have come to light, had a file landed each period."""
    began = case.ends[0] if case.ends else ALWAYS
    return case.noticed, began, _KINDS.index(case.kind), rank_of(case.key), case.floor
