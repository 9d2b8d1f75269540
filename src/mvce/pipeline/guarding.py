"""The guard in a home: what it takes from the stored versions, and what it attaches to the next."""

import logging
from collections import Counter
from dataclasses import replace
from io import BytesIO
from typing import cast

import numpy as np

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.keys import KeyIndex
from mvce.base.options import Options
from mvce.monitor.guard import held
from mvce.monitor.guard.identity import value_hashes
from mvce.monitor.guard.stage import (
    NOTHING_HELD,
    Action,
    Guard,
    Guarded,
    Listing,
    Standard,
    require_held,
)
from mvce.pipeline.grouped import with_counts
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Intake, State
from mvce.pipeline.store.home import DatasetStore
from mvce.results.groups import Groups, by_of, fits_of, key_of
from mvce.results.version import Version
from mvce.scan.rows import Rows
from mvce.sources.transforms.labels import Labelled
from mvce.sources.transforms.subset import Subset, without

TRIMMED = "trimmed-1.npy"  # the number is its format
_log = logging.getLogger(__name__)


def standard_for(
    store: DatasetStore,
    previous: Version,
    columns: tuple[str, ...],
    options: Options,
    action: Action,
) -> Standard | None:
    """The version that a run holds rows against, if any."""
    if action.revert is None and not options.guard:
        return None
    result = previous if action.revert is None else store.results.load(action.revert)
    by = tuple(result.by) if isinstance(result, Groups) else None
    if set(result.columns) != set(columns) or by != options.by:
        why = f"Version {result.version} of {store.name} has other columns or another --by"
        if action.revert is not None:
            raise InputError(f"{why} than the newest. Revert to a later one.")
        _log.warning("%s, so the guard cannot judge this run's new rows.", why)
        return None
    with store.results.attachment(result.version or 0, TRIMMED) as file:
        trimmed = np.load(BytesIO(file.read()), allow_pickle=False) if file else None
    if tuple(result.columns) != columns:  # the hashes went by the old order
        result, trimmed = _reordered(result, list(columns)), None
    return Standard(result, trimmed)


def _reordered(result: Version, columns: list[str]) -> Version:
    if isinstance(result, Groups):
        groups = [_reordered(group, columns) for group in fits_of(result)]
        return replace(result, columns=columns, _groups=groups)
    result = fits_of(result)[0]
    at = [result.columns.index(column) for column in columns]
    center, transform, flat = result.center[at], result.transform[:, at], result.flat[:, at]
    return replace(result, columns=columns, center=center, transform=transform, flat=flat)


def attachments(guarded: Guarded | None, trimmed: Rows) -> dict[str, bytes]:
    """A version's held rows, and the hashes of those that it trimmed."""
    files = {held.FILE: guarded.held.to_bytes()} if guarded and guarded.held else {}
    if len(trimmed):
        np.save(file := BytesIO(), value_hashes(trimmed.values), allow_pickle=False)
        files[TRIMMED] = file.getvalue()
    return files


def is_needed(options: Options, last: State, action: Action) -> bool:
    """Rows that a version holds stay out of the next, with or without --guard."""
    return bool(last.version and (options.guard or last.version.rows_held or action != Action()))


def guard(meter: Meter, store: DatasetStore, intake: Intake, last: State, action: Action) -> Intake:
    """Judge the new rows, and leave out those that are held."""
    options, dataset, previous = meter.options, intake.recent, cast(Version, last.version)
    before = store.results.held(previous.version or 0)
    if action.accept is not None:
        require_held(before, action.accept, store.name)
    standard = standard_for(store, previous, dataset.columns, options, action)
    scanner = meter.scanner(Labelled(dataset, list(options.labels)) if options.labels else dataset)
    listing = last.checkpoint.listing if last.checkpoint else None
    guarded = Guard(dataset, scanner, options, last.number, action)(standard, before, listing)
    admitted = without(dataset, guarded.ids) if guarded.held else dataset
    if not admitted.blocks:
        raise InputError(
            f"Every row of {dataset.label} is held, so none is left to cover. If the "
            f"change is here to stay, run `mvce accept {store.name}`."
        )
    return replace(intake, admitted=admitted, guarded=guarded._replace(action=action))


def listing_of(intake: Intake, trimmed: Ints, is_new: bool) -> Listing:
    """The places of a version's rows."""
    starts, keys = intake.recent.starts, tuple(block.key for block in intake.recent.blocks)
    if isinstance(intake.admitted, Subset) and intake.admitted is not intake.recent:
        trimmed = intake.admitted.source_ids(trimmed)
    ids = (intake.guarded or NOTHING_HELD).ids
    return Listing(starts, keys, ids, trimmed if is_new else trimmed[:0])


def with_held(found: Version, guarded: Guarded | None) -> Version:
    """A result with what the guard did."""
    if guarded is None:
        return found
    action = guarded.action
    done = "accept" if action.accept is not None else action.revert and f"revert to {action.revert}"
    found = replace(
        found, rows_held=len(guarded.ids), incidents=guarded.incidents, action=done or None
    )
    if not (by_of(found) and guarded.held):
        return found
    keys, places = guarded.held.groups
    index, counts = KeyIndex(map(key_of, fits_of(found))), Counter[int]()
    for key, rows in zip(keys, np.bincount(places, minlength=len(keys)).tolist(), strict=True):
        counts[index.find(key)] += rows
    return with_counts(found, {at: {"rows_held": n} for at, n in counts.items() if at >= 0})
