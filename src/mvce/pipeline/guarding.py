"""The guard as a stage of a run: what it is given, and what becomes of its decision."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.errors import InputError
from mvce.base.keys import KeyIndex
from mvce.base.options import Options, options_in
from mvce.base.times import parsed
from mvce.method.groups.batch import ellipsoid_around
from mvce.monitor.guard.actions import Action, to_accept
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.guard.judging.learning import Fit
from mvce.monitor.guard.ledger import Ledger
from mvce.monitor.guard.periods import ALWAYS
from mvce.monitor.guard.rounds import Reference
from mvce.monitor.guard.stage import Before, Guard, Guarded
from mvce.numerics.linalg.metric import Metric
from mvce.pipeline.chain import fit_one
from mvce.pipeline.grouped import with_fields
from mvce.pipeline.intake import known_times
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Intake, State
from mvce.results.groups import by_of, column_of, keys_of
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.sources.memory.arrays import ArrayDataset
from mvce.sources.timed import time_ranges
from mvce.sources.transforms.anchored import Anchored
from mvce.sources.transforms.labels import Labelled
from mvce.sources.transforms.subset import Subset, without

_log = logging.getLogger(__name__)


def is_needed(options: Options, last: State, action: Action) -> bool:
    """Rows that an incident holds stay out of every version, with or without --guard."""
    holding = last.guard and any(case.holding and case.rows for case in last.guard.ledger.cases)
    return bool(options.guard or holding or action != Action())


def guard(
    meter: Meter,
    name: str,
    intake: Intake,
    last: State,
    action: Action,
    record: Callable[[HeldRows], None],
    reverting_to: Reference | None = None,
) -> Intake:
    """Judge the new rows, and leave out those that are held. Each goes to `record` once."""
    options, listed = meter.options, intake.listed
    before = last.guard or Before(Ledger())
    before = before._replace(memo=last.checkpoint.guard if last.checkpoint else None)
    accepted = to_accept(before.ledger, action, name)
    if reverting_to and not _is_comparable(reverting_to.version, listed, options):
        raise InputError(
            f"Version {action.revert} of {name} has other columns or another --by than the "
            "newest. Revert to a later one."
        )
    reference = reverting_to
    if not reference and last.version and _is_comparable(last.version, listed, options):
        reference = Reference(last.version, last.trimmed)
    elif not reference and last.version and options.guard:
        _log.warning(
            "Version %s of %s has other columns or another --by, so the guard cannot judge this "
            "run's new rows.",
            *(last.version.version, name),
        )
    times = intake.times or known_times(meter, listed, last)
    judge = guard_for(meter, listed, times, record, version=last.number)
    if span := intake.window:
        since = parsed(span["from"]) if span["from"] else ALWAYS
        judge = replace(judge, window=(since, parsed(span["until"])))
    guarded = judge(before, reference, action, accepted)
    times = {b.key: [*r] for b, r in zip(listed.blocks, judge.ranges, strict=False) if b.key}
    return _without_held(name, replace(intake, times=times), guarded)


def guard_for(
    meter: Meter, rows: Dataset, times: Any, record: Callable[[HeldRows], None] | None, **more: Any
) -> Guard:
    """A guard for every row of a dataset, which knows some blocks' `times` already."""
    options = meter.options
    labels = [*options.labels, *more.pop("labels", ())]
    scanner = meter.scanner(Labelled(rows, labels) if labels else rows, here=True)
    ranges = time_ranges(rows, options, times) if options.time else []
    fits: tuple[Fit, Fit] = (
        partial(ellipsoid_around, options=options),
        partial(_trimmed_fit, options),
    )
    return Guard(scanner, options, ranges, None, fits, record, **more)


def with_guard(version: Version, intake: Intake, last: Version | None) -> Version:
    """A version with what the guard did.

    The rows that carry a kept envelope are not counted, and are too few to give it new limits.
    """
    if (guarded := intake.guarded) is None:
        return version
    index, changes = KeyIndex(keys_of(version)), defaultdict[int, dict[str, Any]](dict)
    for group, rows in enumerate(np.bincount(guarded.held[:, 2]).tolist()):
        if rows:
            changes[index.find(guarded.keys[group])]["rows_held"] = rows
    earlier = KeyIndex(keys_of(last) if last and guarded.anchors else ())
    for kept in guarded.anchors:
        at, then = index.find(key := kept.groups[0][0]), earlier.find(key)
        changes[at]["rows"] = max(column_of(version, "rows")[at] - len(kept), 0)
        for name in ("alarm_at", "guard_at", "learning") if last and then >= 0 else ():
            changes[at][name] = column_of(cast(Version, last), name)[then]
    changes.pop(-1, None)
    rows = max(version.rows - sum(map(len, guarded.anchors)), 0)
    version = with_fields(version, changes) if by_of(version) else replace(version, **changes[0])
    held, action = len(guarded.held), guarded.action.name
    return replace(version, rows=rows, rows_held=held, incidents=guarded.incidents, action=action)


def _without_held(name: str, intake: Intake, guarded: Guarded) -> Intake:
    """The window's rows less those held, and with the rows of the envelopes that are kept."""
    recent, held = intake.recent, guarded.held
    ids: Ints = held[:, 0].astype(np.int64)
    if isinstance(recent, Subset) and recent is not intake.listed:
        ids = recent.own_ids(ids)
        held, ids = held[ids >= 0], ids[ids >= 0]
    rows: Dataset = without(recent, ids) if len(ids) else recent
    if guarded.anchors:
        kept = HeldRows.join([some.in_order(rows.columns) for some in guarded.anchors])
        rows = Anchored(rows, kept.values, kept.places, kept.named)
    if not rows.blocks:
        raise InputError(
            f"Every row of {recent.label} is held, so none is left to cover. If the change is "
            f"here to stay, run `mvce accept {name}`."
        )
    numbers, sizes = np.unique(held[:, 1], return_counts=True)
    counts = dict(zip(numbers.tolist(), sizes.tolist(), strict=True))
    guarded = guarded._replace(held=held, ledger=replace(guarded.ledger, held=counts))
    return replace(intake, admitted=rows, guarded=guarded)


def _is_comparable(version: Version, rows: Dataset, options: Options) -> bool:
    return set(version.columns) == set(rows.columns) and by_of(version) == [*(options.by or ())]


def _trimmed_fit(options: Options, values: Floats) -> tuple[Metric, Ints]:
    trim = options.trim if isinstance(options.trim, str) else min(options.trim, len(values) - 1)
    plain: dict[str, Any] = dict.fromkeys(options_in("ingest", "group", "alarm", "run"))
    alone = replace(options, **plain, trim=trim)
    proof = fit_one(Meter(alone), ArrayDataset(values, alone)).proof
    return proof.ellipsoid, proof.final.support.rows.ids
