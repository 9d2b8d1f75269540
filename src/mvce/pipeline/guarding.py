"""The guard in a home: what it takes from the stored versions, and what it attaches to the next."""

import logging
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.monitor.guard import held
from mvce.monitor.guard.stage import Action, Guarded, Standard
from mvce.pipeline.store.home import DatasetStore
from mvce.results.groups import Groups, fits_of
from mvce.results.version import Version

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


def attachments(guarded: Guarded, trimmed: Ints) -> dict[str, Path | bytes]:
    """A version's held rows, and the hashes of those that it trimmed."""
    files: dict[str, Path | bytes] = {held.FILE: guarded.held.to_bytes()} if guarded.held else {}
    if len(trimmed):
        np.save(file := BytesIO(), trimmed, allow_pickle=False)
        files[TRIMMED] = file.getvalue()
    return files
