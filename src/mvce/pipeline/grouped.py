"""The stages under --by: sort the new rows by group, solve each group, and gather the results."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

from mvce.base.arrays import Floats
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
from mvce.results.groups import Groups, by_of, fits_of, key_of
from mvce.results.result import Result
from mvce.results.version import GroupsDrift, Version
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted
from mvce.sources.transforms.labels import Labelled

# What must be the same for the last run's groups to serve. Blocks' keys speak for the reading.
_SHAPE_THE_GROUPS = set(options_in("group", "score", "select", "solve", "alarm"))
_SHAPE_THE_GROUPS -= {"window", "until", "memory"}


class _Growth(NamedTuple):
    """What the drift of one group takes from its run. The counts are None if not known."""

    new_rows: int | None
    outside: int | None  # those of them outside the last ellipsoid
    support: Floats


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
        growth.append(_Growth(new, out, fit.support.rows.values))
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
    growth: Sequence[_Growth], previous: Version, version: Version, same_rows: bool
) -> Version:
    if same_rows:
        growth = [some._replace(new_rows=0, outside=0) for some in growth]
    comparable = by_of(previous) == by_of(version)
    before = fits_of(previous) if comparable else []
    index, gone, groups = KeyIndex(map(key_of, before)), dict(enumerate(before)), []
    for group, some in zip(fits_of(version), growth, strict=True):
        old = gone.pop(index.find(key_of(group)), None)
        groups.append(replace(group, drift=drift.measure(old, group, *some)) if old else group)
    counts = [group.drift["new_rows_outside"] for group in groups if group.drift]
    whole = GroupsDrift(
        previous=previous.version or 0,
        new_rows=sum(g.drift["new_rows"] if g.drift else g.rows for g in groups),
        new_rows_outside=None if None in counts else sum(filter(None, counts)),
        groups_new=len(groups) - len(counts),
        groups_gone=[group.key or {} for group in gone.values()],
    )
    if not comparable:
        whole["note"], whole["new_rows"] = "--by changed.", max(0, version.rows - previous.rows)
    return replace(cast(Groups, version), drift=whole, _groups=groups)


def same_fits(one: Version, other: Version) -> bool:
    """Whether two versions have the same ellipsoids, as far as their proofs can tell."""

    def same(a: Result, b: Result) -> bool:
        slack = (a.gap_bound + b.gap_bound) / 2 + 1e-9
        return a.status == b.status and abs(a.log_volume - b.log_volume) <= slack

    before, after = fits_of(one), fits_of(other)
    return len(before) == len(after) and all(map(same, before, after))


def with_counts(version: Version, counts: dict[int, dict[str, int]]) -> Version:
    """A version with other counts of rows, by field, for the groups at some places."""
    groups = list(fits_of(version))
    for place, changed in counts.items():
        groups[place] = replace(groups[place], **changed)  # type: ignore[arg-type]
    return replace(cast(Groups, version), _groups=groups)
