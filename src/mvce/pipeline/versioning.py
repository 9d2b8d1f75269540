"""How one version follows another: what a run takes from the last, and when it adds the next."""

import math
from collections import Counter
from dataclasses import fields, replace
from datetime import UTC, datetime

from mvce.ellipsoid import metric_of
from mvce.options import Options
from mvce.pipeline import drift
from mvce.result import Result
from mvce.scan.counting import CountOutside
from mvce.scan.scanner import Scanner
from mvce.scan.together import Together
from mvce.stages.score import Scores, score
from mvce.store.cache import Checkpoints
from mvce.store.folder import FolderBackend
from mvce.store.home import DatasetStore, local_folder
from mvce.store.lookup import stored

# Options for reading need no comparing, since they are in the blocks' keys.
_SHAPE_THE_STATE = [item.name for item in fields(Options) if item.metadata["stage"] == "score"]


def score_after(
    store: DatasetStore,
    previous: Result | None,
    scanner: Scanner,
    untrimmed: Scanner,
    options: Options,
) -> Scores:
    """The score stage, spared whatever reading the previous version's checkpoint allows."""
    same_columns = previous and tuple(previous.columns) == scanner.dataset.columns
    if not (previous and same_columns and (checkpoint := Checkpoints(store).get(previous))):
        return score(scanner, options, persistent=True)
    then, now = previous.options, options.changed()
    usable = all(then.get(name) == now.get(name) for name in _SHAPE_THE_STATE)
    scores = score(scanner, options, checkpoint.state if usable else None, persistent=True)
    if usable and not options.trim:
        return scores  # which counted the new rows as it read them
    return Scores(scores.state, *_arrivals(untrimmed, checkpoint.keys, previous))


def _arrivals(scanner: Scanner, keys: tuple[str, ...], previous: Result) -> tuple[int, int]:
    """The complete rows of the blocks that are new, and how many lie outside the old ellipsoid."""
    unmatched, new = Counter(keys), []
    for index, block in enumerate(scanner.dataset.blocks):
        unmatched[block.key] -= 1
        if unmatched[block.key] < 0:
            new.append(index)
    old = metric_of(previous.ellipsoid)
    every = CountOutside(old, radius=math.nan)  # no row is within that
    rows, outside = scanner.run(Together((every, CountOutside(old))), "drift", new)
    return rows, outside


def repeats(previous: Result, result: Result) -> bool:
    """Whether a result, numbered as the next version, only says again what the previous one says.

    The same input and options can end differently after an upgrade, and that is worth a version.
    """
    slack = (previous.gap_bound + result.gap_bound) / 2 + 1e-9
    return (
        previous.version == (result.version or 0) - 1  # no damaged version follows it
        and same_input(previous, result.source["fingerprint"])
        and previous.options == result.options
        and previous.status == result.status
        and abs(previous.log_volume - result.log_volume) <= slack
    )


def successor(
    store: DatasetStore, previous: Result | None, result: Result, scores: Scores
) -> Result:
    """A numbered result as the dataset's next version, with its drift."""
    change = None
    if previous:
        counts = scores.new_rows, scores.new_rows_outside
        change = drift.measure(
            previous,
            result,
            *((0, 0) if same_input(previous, result.source["fingerprint"]) else counts),
        )
    return replace(
        result,
        dataset=store.name,
        finished_at=datetime.now(UTC).isoformat(timespec="microseconds"),
        drift=change,
    )


def newest(store: DatasetStore) -> tuple[Result | None, int]:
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


def same_input(previous: Result | None, fingerprint: str) -> bool:
    return bool(previous and previous.source.get("fingerprint") == fingerprint)
