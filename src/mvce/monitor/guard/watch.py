"""What the guard remembers of one group from run to run. It is a few numbers for each period."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.keys import Key
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.periods import ALWAYS, NEVER
from mvce.monitor.guard.rule import TRIALS, Trial
from mvce.numerics.linalg.metric import Metric


class Record(NamedTuple):
    """One period of a group."""

    seen: int  # all its rows
    sound: int  # those that are complete, and not held
    peak: float = 0.0  # the largest distance of one, if they were judged
    normal: bool = True
    frozen: Sequence[int] = ()  # the columns with one value in all its rows


class Unsettled(NamedTuple):
    """What the newest period shows so far. It counts once the period is whole."""

    period: int
    first: int  # the time of its first row
    last: int
    missing: list[int]  # the columns with no value
    frozen: list[int]  # those with one value in all rows
    excused: list[int]  # those of them that are frozen in too few rows, or are outside as well


class Kept(NamedTuple):
    """The rows of a group's last good envelope, which have start ≤ time < end."""

    start: int
    end: int
    rows: int


@dataclass(eq=False)
class Watch:
    """The arrays have an entry for each column."""

    key: Key
    widest: Floats  # the largest half-width that the envelope has had
    first_missing: Ints  # the first whole period without a value, or `NEVER`
    first_frozen: Ints
    first_silent: int = NEVER
    trusted: int = ALWAYS  # rows up to this time are normal, and are not judged by period
    newest: int = ALWAYS  # the time of its newest row
    step: int = 0  # the usual time between its rows
    records: dict[int, Record] = field(default_factory=dict)  # of the recent periods, rising
    older: int = 0  # the sound rows of the periods before those
    trials: list[Trial] = field(default_factory=list)
    period: int = NEVER  # that the next two are for
    ellipsoid: Metric | None = None  # as it stood at that period's start
    envelope: Envelope | None = None  # made from it, once the period had rows
    unsettled: Unsettled | None = None
    kept: Kept | None = None
    anchors: Floats | None = None  # the support of the kept envelope, once the window leaves it
    proof: bytes | None = None  # those rows as `HeldRows`; empty if they have left the lake
    dormant: bool = False  # whether --where has taken it out, so that it is not silent

    @staticmethod
    def new(key: Key, dims: int) -> "Watch":
        return Watch(key, np.zeros(dims), np.full(dims, NEVER), np.full(dims, NEVER))

    def copied(self) -> "Watch":
        """Its arrays are replaced and never written to, so the copy shares them."""
        other = copy(self)
        other.records, other.trials = dict(self.records), list(self.trials)
        return other

    def handed_on(self, columns: list[int], period: int) -> "Watch":
        """What serves under other options, on some of its columns: the envelope it keeps."""
        other = Watch.new(self.key, len(columns))
        other.kept, other.proof, other.newest, other.step = (
            self.kept,
            self.proof,
            self.newest,
            self.step,
        )
        other.anchors = None if self.anchors is None else self.anchors[:, columns]
        other.trials = [trial._replace(period=min(trial.period, period)) for trial in self.trials]
        other.records, other.trusted = {period: Record(0, 0)}, self.newest
        return other

    def sound(self, first: int | None, end: int) -> int:
        """The sound rows of the periods from one, or from the very first, to before another."""
        rows = (
            r.sound for p, r in self.records.items() if p < end and (first is None or p >= first)
        )
        return sum(rows) + (self.older if first is None else 0)

    def usual_rows(self, before: int) -> int:
        """The median number of rows in the periods before one."""
        sizes = sorted(record.seen for period, record in self.records.items() if period < before)
        return sizes[len(sizes) // 2] if sizes else 0

    def rare(self, before: int) -> Bools:
        """Which columns were constant in a third or more of the recent periods before one."""
        recent = [record for period, record in self.records.items() if period < before][-TRIALS:]
        if not any(record.frozen for record in recent):
            return np.zeros(len(self.widest), bool)
        counts = np.bincount(
            np.array([j for record in recent for j in record.frozen], int),
            minlength=len(self.widest),
        )
        return np.asarray((counts > 0) & (3 * counts >= len(recent)))

    def let_go(self) -> None:
        self.kept = self.anchors = self.proof = None

    def forget_envelope(self) -> None:
        self.period, self.ellipsoid, self.envelope = NEVER, None, None
