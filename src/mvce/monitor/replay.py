"""What a backtest gathers as the guard goes over past data, and its score against known faults."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Ints
from mvce.base.errors import InputError
from mvce.base.io.arrow import decoded, to_numpy
from mvce.base.keys import Key, Name, name_of
from mvce.base.options import Options
from mvce.base.times import PER_DAY, as_text
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.guard.ledger import Ledger
from mvce.monitor.guard.periods import Periods
from mvce.monitor.guard.stage import Guarded
from mvce.monitor.guard.timeline import Part
from mvce.monitor.guard.watch import Record
from mvce.results.incident import Incident

# A run of one group's labelled rows. The delay is from its start to its first held row.
Fault = TypedDict(
    "Fault",
    {"key": dict[str, Any] | None, "from": str, "until": str, "delay_seconds": float | None},
)


class Score(TypedDict):
    """A fault is caught if one of its rows is held."""

    faults: list[Fault]  # that were judged; a missed one has no delay
    caught: int
    missed: int
    median_delay_seconds: float | None
    normal_periods: int  # of groups, that were judged and have no labelled row
    false_incident_ids: list[int]  # the ids of the `outside` incidents that began in those


@dataclass(eq=False)
class Replay:
    """Groups are known by the names of their keys. Several threads may add to it at once."""

    options: Options
    name: str | None  # of the dataset
    labelled: bool
    start: int = 0  # the time at which judging begins
    periods: int = 0
    ledger: Ledger = field(default_factory=Ledger)
    keys: dict[Name, Key] = field(default_factory=dict)
    # By group and period, the distance of the farthest row, and the limit if it was judged.
    peaks: dict[Name, dict[int, tuple[float, float]]] = field(default_factory=dict)
    _steps: dict[Name, int] = field(default_factory=dict)
    _labelled: dict[Name, list[Ints]] = field(default_factory=lambda: defaultdict(list))
    _held: dict[int, list[Ints]] = field(default_factory=lambda: defaultdict(list))  # by case

    def note_period(self, key: Key, period: int, record: Record, level: float | None) -> None:
        self.keys[name := name_of(key)] = key
        judged = (math.nan, math.nan) if level is None else (record.peak, math.exp(level))
        self.peaks.setdefault(name, {})[period] = judged

    def note_faults(
        self, column: str, keys: Sequence[Key], groups: Ints, rows: Part, labels: pa.Table
    ) -> None:
        faulty = _is_true(decoded(labels[column].combine_chunks()), column) & (
            rows.times >= self.start
        )
        for group in np.unique(groups[faulty]).tolist():
            self._labelled[name_of(keys[group])].append(rows.times[faulty & (groups == group)])

    def note_held(self, rows: HeldRows) -> None:
        for case in np.unique(rows.incidents).tolist() if self.labelled else ():
            self._held[case].append(rows.times[rows.incidents == case])

    def conclude(self, guarded: Guarded) -> None:
        self.ledger, self.periods = guarded.ledger, guarded.periods
        watches = guarded.watches.groups if guarded.watches else []
        self._steps = {name_of(watch.key): watch.step for watch in watches}

    @property
    def length(self) -> int:
        """That of a period, in microseconds."""
        return Periods.of(self.options).length

    @property
    def days(self) -> float:
        """The days that were judged, summed over the groups."""
        return self.periods * self.length / PER_DAY

    @property
    def incidents(self) -> list[Incident]:
        return [case.incident() for case in self.ledger.incidents]

    def cases_by_group(self) -> dict[Name, list[Case]]:
        found = defaultdict(list)
        for case in self.ledger.incidents:
            found[name_of(case.key)].append(case)
        return found

    def faults(self, group: Name) -> list[tuple[int, int]]:
        """The first and last times of each run of labelled rows, with no other row due between."""
        if group not in self._labelled:
            return []
        times = np.unique(np.concatenate(self._labelled[group]))
        gaps = np.flatnonzero(np.diff(times) > 1.5 * (self._steps.get(group) or self.length))
        return list(
            zip(times[np.r_[0, gaps + 1]].tolist(), times[np.r_[gaps, -1]].tolist(), strict=True)
        )

    def score(self) -> Score | None:
        if not self.labelled:
            return None
        faults: list[Fault] = []
        normal, false, length, cases = 0, [], self.length, self.cases_by_group()
        for group, peaks in sorted(self.peaks.items(), key=str):
            parts = [times for case in cases[group] for times in self._held[case.id]]
            held, faulty = np.sort(np.concatenate([np.empty(0, np.int64), *parts])), set[int]()
            key = dict(zip(self.options.by or (), self.keys[group], strict=True)) or None
            for first, last in self.faults(group):
                faulty.update(range(first // length, last // length + 1))
                within = held[held.searchsorted(first) : held.searchsorted(last, side="right")]
                delay = float(within[0] - first) / 1e6 if len(within) else None
                faults.append(
                    {
                        "key": key,
                        "from": as_text(first),
                        "until": as_text(last),
                        "delay_seconds": delay,
                    }
                )
            normal += len(peaks.keys() - faulty)
            outside = (case for case in cases[group] if case.kind == "outside")
            false += [case.id for case in outside if min(case.stretches) // length not in faulty]
        delays = [fault["delay_seconds"] for fault in faults if fault["delay_seconds"] is not None]
        return Score(
            faults=faults,
            caught=len(delays),
            missed=len(faults) - len(delays),
            median_delay_seconds=statistics.median(delays) if delays else None,
            normal_periods=normal,
            false_incident_ids=sorted(false),
        )


def _is_true(column: pa.Array, name: str) -> Bools:
    """A null marks no fault."""
    try:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            column = column.cast(pa.bool_())
        return np.asarray(np.nan_to_num(to_numpy(column.cast(pa.float64()))) != 0)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(
            f"--labels names {name!r}, which has values that are neither numbers nor true or "
            "false. Name a column that is true or not zero on known faults."
        ) from None
