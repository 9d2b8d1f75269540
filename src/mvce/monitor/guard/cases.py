"""A case is an incident with all that the guard needs to go on with it, and to hold its rows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mvce.base.arrays import Ints
from mvce.base.keys import Key
from mvce.base.times import as_text
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.periods import ALWAYS
from mvce.monitor.guard.timeline import Part
from mvce.results.incident import Incident, IncidentState, Kind


class Hold(NamedTuple):
    """A rule: the group's rows with start ≤ time < end that lie outside an envelope, or all."""

    start: int
    end: int
    envelope: Envelope | None


class Stretch(NamedTuple):
    """What a case came to in one period, or in one batch of rows that are judged without times."""

    first: int | None  # the time of its first abnormal row
    last: int | None
    rows: int = 0  # that are held
    distinct: int = 0  # of those, since a copy of a row is no news
    abnormal: int = 0  # of those, the ones past the limit
    newest: int = ALWAYS  # the time of the last held row
    evidence: float = 0.0
    farthest: float = 0.0  # by the envelope
    distance: float | None = None  # of that row, by the ellipsoid; None off the flat
    columns: Sequence[str] = ()


@dataclass(eq=False)
class Case:
    """With `holds`, its rows are held by rule. Without, they are known again by their values."""

    kind: Kind
    key: Key
    by: Sequence[str]
    time: str | None  # the --time under which its rules apply
    columns: Sequence[str]  # of its envelopes
    id: int = 0  # given once all groups have been judged
    state: IncidentState = "open"
    noticed: int = ALWAYS  # the start of the period whose rows brought it to light
    period: int = 0  # the length of the periods in which it was judged
    counted: int = ALWAYS  # its rows up to this time were counted in periods of another length
    floor: float = 0.0  # a much worse fault has only the rows past this distance
    holds: list[Hold] = field(default_factory=list)  # in the order of time
    envelope: Envelope | None = None  # that its rows lie outside, if it has no rule
    stretches: dict[int, Stretch] = field(default_factory=dict)  # by their period's start
    span: tuple[int, int] | None = None  # if a person gave it
    repeats: int = 0
    listed: bool = True  # the rows of a revert are held, and are no incident
    version: int | None = None  # that raised it
    finished_at: str | None = None  # of that version
    accepted_in: int | None = None  # the first version that no longer held its rows
    picture: dict[str, Any] | None = None  # see `picture.py`

    def copied(self) -> "Case":
        other = copy(self)
        other.holds, other.stretches = list(self.holds), dict(self.stretches)
        return other

    def in_periods_of(self, length: int, now: int) -> "Case":
        """The case under another --period. No period starts where its stretches now do."""
        other, starts = self.copied(), sorted(self.stretches)
        moved = [*(start - 1 for start in starts[:-1]), now | 1]
        other.stretches = {
            at: self.stretches[start] for at, start in zip(moved, starts, strict=True)
        }
        other.period, other.counted = length, now
        return other

    @property
    def holding(self) -> bool:
        return self.state != "accepted" and self.kind in ("outside", "manual")

    @property
    def rows(self) -> int:
        return sum(stretch.rows for stretch in self.stretches.values())

    @property
    def evidence(self) -> float:
        return sum(stretch.evidence for stretch in self.stretches.values())

    @property
    def ends(self) -> tuple[int, int] | None:
        """The times of its first and last abnormal row."""
        times = [t for s in self.stretches.values() for t in (s.first, s.last) if t is not None]
        return self.span or ((min(times), max(times)) if times else None)

    @property
    def extent(self) -> tuple[tuple[int, int] | None, int]:
        """This changes whenever the incident is extended."""
        return self.ends, sum(stretch.abnormal for stretch in self.stretches.values())

    def hold_at(self, start: int, end: int) -> Hold | None:
        """The last of its rules that covers any time from start to end."""
        return next((h for h in reversed(self.holds) if h.start < end and start < h.end), None)

    def hold(self, start: int, end: int, envelope: Envelope | None) -> None:
        """Add a rule. One with the same envelope is stretched, so a long incident stays small."""
        for place, old in enumerate(self.holds):
            if old.envelope is envelope or (
                old.envelope and envelope and old.envelope.same(envelope)
            ):
                self.holds[place] = Hold(min(start, old.start), max(end, old.end), envelope)
                return
        self.holds = sorted([*self.holds, Hold(start, end, envelope)], key=lambda h: h.start)

    def incident(self) -> Incident:
        """As users see it."""
        stretches = [self.stretches[start] for start in sorted(self.stretches)]
        stretches = stretches or [Stretch(None, None)]
        ends = self.ends
        incident: Incident = {
            "id": self.id,
            "kind": self.kind,
            "state": self.state,
            "from": as_text(ends[0]) if ends else None,
            "until": as_text(ends[1]) if ends else None,
            "key": dict(zip(self.by, self.key, strict=True)) or None,
            "rows": self.rows,
            "distance": max(stretches, key=lambda stretch: stretch.farthest).distance,
            "columns": list(max(stretches, key=lambda stretch: stretch.evidence).columns),
        }
        if self.repeats:
            incident["repeats"] = self.repeats
        return incident


def owners(cases: Sequence[Case], rows: Part, columns: Sequence[str]) -> Ints:
    """For each row of a group, the place of the case whose rule it falls under, or −1.

    A stretch that a person has held comes before any other, and a much worse fault before the
    incident that it is part of. A revert comes after those, and last an accepted incident.
    """

    def precedence(place: int) -> tuple[bool, bool, bool, float]:
        case = cases[place]
        return case.holding or case.floor > 0, case.listed, case.kind == "manual", case.floor

    found = np.full(len(rows.ids), -1, np.int32)
    for place in sorted(range(len(cases)), key=precedence):
        case = cases[place]
        for start, end, envelope in case.holds:
            low, high = rows.times.searchsorted((start, end))
            if low == high:
                continue
            if envelope is None:
                found[low:high] = place
                continue
            values = in_columns(rows.values[low:high], columns, case.columns)
            if case.floor:
                found[low:high][envelope.distances(values) > case.floor] = place
            else:
                found[low:high][envelope.exact_distances(values) > 1] = place
    return found


def in_columns(values: Any, columns: Sequence[str], wanted: Sequence[str]) -> Any:
    """Rows with some of their columns, in the order wanted. One that they lack is missing."""
    if list(columns) == list(wanted):
        return values
    chosen = values[:, [columns.index(name) if name in columns else 0 for name in wanted]]
    chosen[:, [name not in columns for name in wanted]] = np.nan
    return chosen
