"""What is known of each group: its fit, and what a refresh needs so as not to read it again."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.keys import Key
from mvce.method.groups.remainder import Remainder
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted


class GroupFit(NamedTuple):
    """A group's ellipsoid, as it is stored, with its proof."""

    ellipsoid: Metric
    support: Weighted
    gap: float
    reason: str | None  # why it is not optimal
    sample: int  # the rows that were solved on
    iterations: int
    trimmed: int = 0
    alarm_at: float | None = None
    learning: bool = False
    guard_at: float | None = None
    id_like: dict[str, str] = {}  # noqa: RUF012 - it is never changed
    log_volume: float | None = None  # where the fit found it on the way


class GroupState(NamedTuple):
    """A fit, the group's outer rows, and a bound on its others."""

    fit: GroupFit
    kept: Rows  # with rising ids
    remainder: Remainder | None = None  # None if every row is kept
    churn: int = 0  # the rows that have come or gone since it was fitted on all its rows


@dataclass(frozen=True, eq=False)
class PackedGroups:
    """Every group's state in a few arrays, which are quick to store, with the listing they fit."""

    starts: Ints
    blocks: tuple[str, ...]  # their keys
    counts: Ints  # see `spool.COMPLETE`
    facts: str  # JSON: each group's key, and its numbers
    matrices: Floats  # for each group, its metric's and then its remainder's, with the box
    rows: Rows  # each group's support, and then its kept rows
    weights: Floats
    labels: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint8))  # see `RowLabels`


def pack(groups: Sequence[tuple[Key, GroupState | None]]) -> tuple[str, Floats, Rows, Floats]:
    """The facts, matrices, rows and weights of `PackedGroups`. An empty group has no state."""
    facts: list[list[Any]] = []
    matrices: list[Floats] = []
    weights: list[Floats] = []
    rows = []
    for key, state in groups:
        if state is None:
            facts.append([key])
            continue
        fit, rest = state.fit, state.remainder
        sizes = fit.ellipsoid.rank, len(fit.support.rows), len(state.kept), state.churn
        bound = rest and (rest.metric.rank, rest.radius, rest.off)
        facts.append([key, sizes, bound, fit[2:]])
        matrices += [fit.ellipsoid.center[None], fit.ellipsoid.stacked]
        matrices += [rest.metric.center[None], rest.metric.stacked, rest.box] if rest else []
        rows += [fit.support.rows, state.kept]
        weights.append(fit.support.weights)
    return json.dumps(facts), np.concatenate(matrices), Rows.join(rows), np.concatenate(weights)


def unpack(packed: PackedGroups, rows: Rows) -> list[tuple[Key, GroupState | None]]:
    """The groups, with `rows` in place of the packed ones: the same, under other ids."""
    dims = packed.matrices.shape[1]
    line = row = weight = 0

    def metric(rank: int) -> Metric:
        nonlocal line
        lines = packed.matrices[line : (line := line + dims + 1)]
        return Metric(lines[0], lines[1 : rank + 1], lines[rank + 1 :])

    groups: list[tuple[Key, GroupState | None]] = []
    for key, *facts in json.loads(packed.facts):
        state = None
        if facts:
            (rank, supporting, kept, churn), bound, numbers = facts
            support = Weighted(
                rows[row : (row := row + supporting)],
                packed.weights[weight : (weight := weight + supporting)],
            )
            fit, rest = GroupFit(metric(rank), support, *numbers), None
            if bound:
                under = metric(bound[0])
                rest = Remainder(
                    under, bound[1], bound[2], packed.matrices[line : (line := line + 2)]
                )
            state = GroupState(fit, rows[row : (row := row + kept)], rest, churn)
        groups.append((tuple(key), state))
    return groups
