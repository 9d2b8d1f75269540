"""The stages under --by: sort the new rows by group, solve each group, and gather the results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

from mvce.base.keys import KeyIndex
from mvce.base.options import Options, options_in
from mvce.method.groups import conclude as concluding
from mvce.method.groups.fitter import outside
from mvce.method.groups.solve import GroupSolver, Solved
from mvce.method.groups.state import PackedGroups
from mvce.monitor import drift
from mvce.pipeline.chain import fit_one
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Checkpoint, Finding, State
from mvce.results.groups import Groups, by_of, column_of, with_columns
from mvce.results.result import Result
from mvce.results.version import GroupsDrift, Version
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted
from mvce.sources.transforms.labels import Labelled

# What must be the same for the last run's groups to serve. Blocks' keys speak for the reading.
_SHAPE_THE_GROUPS = set(options_in("group", "score", "select", "solve", "alarm"))
_SHAPE_THE_GROUPS -= {"window", "until", "memory"}


def solver_for(meter: Meter, dataset: Dataset, last: State | None) -> GroupSolver:
    """Its `read` is the group stage, and its `solve` the next. The caller closes it."""
    options = meter.options
    scanner = meter.scanner(Labelled(dataset, options.by or ()))
    earlier = _earlier(dataset, options, last)
    return GroupSolver(scanner, options, _alone, earlier, persistent=bool(last))


def conclude(meter: Meter, dataset: Dataset, solved: Solved, last: State | None) -> Finding:
    """The groups as a result."""
    options = meter.options
    labels = concluding.row_labels(dataset, solved, options, _earlier(dataset, options, last))
    work = meter.work(solved.rounds, solved.iterations)
    work["groups_solved"] = solved.solved
    growth, trimmed = [], [Rows.none(len(dataset.columns))]
    for group in concluding.in_order(solved) if last else ():
        fit, kept, *_ = solved.states[group]
        new, out = (None, None) if solved.arrivals is None else solved.arrivals.get(group, (0, 0))
        growth.append(drift.Growth(new, out, fit.support.rows.values))
        if fit.trimmed and options.guard:
            trimmed.append(outside(fit.ellipsoid, kept))
    return Finding(
        concluding.conclude(dataset, solved, labels, options, work),
        partial(_with_drift, growth),
        Rows.join(trimmed),
        lambda: Checkpoint(groups=concluding.packed(dataset, solved, labels)),
    )


def _earlier(dataset: Dataset, options: Options, last: State | None) -> PackedGroups | None:
    checkpoint = last and last.checkpoint_for(dataset, options, _SHAPE_THE_GROUPS)
    return checkpoint.groups if checkpoint else None


def _alone(group: Dataset, options: Options) -> tuple[Result, Weighted]:
    fitted = fit_one(Meter(options), group)
    return fitted.result, fitted.proof.final.support


def _with_drift(
    growth: Sequence[drift.Growth], previous: Version, version: Version, same_rows: bool
) -> Version:
    if same_rows:
        growth = [some._replace(new_rows=0, outside=0) for some in growth]
    comparable = by_of(previous) == by_of(version)
    before = column_of(previous, "key") if comparable else []
    index = KeyIndex(tuple(key.values()) for key in before)
    gone, pairs = dict(enumerate(before)), []
    for place, key in enumerate(column_of(version, "key")):
        if gone.pop(old := index.find(tuple(key.values())), None):
            pairs.append((old, place))
    found = drift.measure_all(previous, version, pairs, [growth[j] for _, j in pairs])
    drifts = dict(zip((place for _, place in pairs), found, strict=True))
    counts, rows = [each["new_rows_outside"] for each in found], column_of(version, "rows")
    whole = GroupsDrift(
        previous=previous.version or 0,
        new_rows=sum(drifts[j]["new_rows"] if j in drifts else n for j, n in enumerate(rows)),
        new_rows_outside=None if None in counts else sum(filter(None, counts)),
        groups_new=len(rows) - len(counts),
        groups_gone=list(gone.values()),
    )
    if not comparable:
        whole["note"], whole["new_rows"] = "--by changed.", max(0, version.rows - previous.rows)
    groups = replace(cast(Groups, version), drift=whole)
    return with_columns(groups, drift=list(map(drifts.get, range(len(rows)))))


def same_fits(one: Version, other: Version) -> bool:
    """Whether two versions have the same ellipsoids, as far as their proofs can tell."""
    names = "status", "log_volume", "gap_bound"
    before, after = (
        list(zip(*(column_of(v, n) for n in names), strict=True)) for v in (one, other)
    )
    return len(before) == len(after) and all(
        status == now and abs(volume - volume_now) <= (gap + gap_now) / 2 + 1e-9
        for (status, volume, gap), (now, volume_now, gap_now) in zip(before, after, strict=True)
    )


def with_fields(version: Version, changes: Mapping[int, Mapping[str, Any]]) -> Version:
    """A version with other values in some fields of the groups at some places."""
    names = {name for changed in changes.values() for name in changed}
    columns = {name: list(column_of(version, name)) for name in names}
    for place, changed in changes.items():
        for name, value in changed.items():
            columns[name][place] = value
    return with_columns(cast(Groups, version), **columns)
