"""How one version follows another: when a run adds the next, and what that says of the last."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple, TypeVar

from mvce.base.arrays import Floats
from mvce.base.keys import KeyIndex
from mvce.monitor import drift
from mvce.pipeline.store.folder import FolderBackend
from mvce.pipeline.store.home import DatasetStore, local_folder
from mvce.pipeline.store.lookup import stored
from mvce.results.groups import Groups, fits_of, key_of, only_fit
from mvce.results.result import Result
from mvce.results.version import GroupsDrift, Version

F = TypeVar("F", Result, Groups)


class Growth(NamedTuple):
    """What the drift of one ellipsoid takes from its run. The counts are None if not known."""

    new_rows: int | None
    outside: int | None  # those of them outside the last ellipsoid
    support: Floats


def repeats(previous: Version, result: Version) -> bool:
    """Whether a result, numbered as the next version, only says again what the previous one says.

    The same input and options can end differently after an upgrade, and that is worth a version.
    """
    return (
        previous.version == (result.version or 0) - 1  # no damaged version follows it
        and same_input(previous, result.source["fingerprint"])
        and (previous.options, previous.rows_held) == (result.options, result.rows_held)
        and len(before := fits_of(previous)) == len(after := fits_of(result))
        and all(map(_same_ellipsoid, before, after))
    )


def _same_ellipsoid(one: Result, other: Result) -> bool:
    slack = (one.gap_bound + other.gap_bound) / 2 + 1e-9
    return one.status == other.status and abs(one.log_volume - other.log_volume) <= slack


def successor(name: str, previous: Version | None, result: F, growth: list[Growth]) -> F:
    """A numbered result as a dataset's next version, with its drift. `growth` is by group."""
    now = datetime.now(UTC).isoformat(timespec="microseconds")
    result = replace(result, dataset=name, finished_at=now)
    if previous is None:
        return result
    if same_input(previous, result.source["fingerprint"]) and not result.action:
        growth = [some._replace(new_rows=0, outside=0) for some in growth]
    if isinstance(result, Groups):
        return _with_drift(previous, result, growth)
    if not (old := only_fit(previous)):
        return result
    return replace(result, drift=drift.measure(old, result, *growth[0]))


def _with_drift(previous: Version, result: Groups, growth: list[Growth]) -> Groups:
    comparable = isinstance(previous, Groups) and previous.by == result.by
    before = fits_of(previous) if comparable else []
    index, gone, groups = KeyIndex(map(key_of, before)), dict(enumerate(before)), []
    for group, some in zip(fits_of(result), growth, strict=True):
        old = gone.pop(index.find(key_of(group)), None)
        groups.append(replace(group, drift=drift.measure(old, group, *some)) if old else group)
    outside = [group.drift["new_rows_outside"] for group in groups if group.drift]
    whole = GroupsDrift(
        previous=previous.version or 0,
        new_rows=sum(g.drift["new_rows"] if g.drift else g.rows for g in groups),
        new_rows_outside=None if None in outside else sum(filter(None, outside)),
        groups_new=len(groups) - len(outside),
        groups_gone=[group.key or {} for group in gone.values()],
    )
    if not comparable:
        whole["note"], whole["new_rows"] = "--by changed.", max(0, result.rows - previous.rows)
    return replace(result, drift=whole, _groups=groups)


def newest(store: DatasetStore) -> tuple[Version | None, int]:
    """The newest version that can be read, and the number of the next, as of one moment."""
    numbers = store.results.versions()
    return next(store.results.read(reversed(numbers)), None), max(numbers, default=0) + 1


def forget(store: DatasetStore, keep: int) -> list[int]:
    """Delete all but the newest versions, and return which went. With 0, the cache goes too."""
    if store.name not in store.backend.folders("cache"):
        stored(store)
    store.results.latest()  # refuses a newer format
    with store.locked():
        gone = store.results.versions()[: -keep or None]
        store.results.delete(gone if keep else None)
        if not keep:
            store.backend.clear(store.cache_key)
            FolderBackend(local_folder(store.home)).clear(store.cache_key)
    return gone


def same_input(previous: Version | None, fingerprint: str) -> bool:
    return bool(previous and previous.source.get("fingerprint") == fingerprint)
