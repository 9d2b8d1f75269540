"""What one dataset's runs leave for the next: the stages' values, and the last checkpoint.

Nothing here is trusted before its checksum is, and all of it can be computed again.
"""

import json
import logging
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from xxhash import xxh3_128_hexdigest

from mvce.result import Result
from mvce.stages.state import Checkpoint
from mvce.store import codec
from mvce.store.home import DatasetStore

T = TypeVar("T")

# Raise a stage's version when its value would differ, and the checkpoint's when an old one would
# no longer be true, which costs every user a whole read. tests/store/test_versions.py reminds you.
VERSIONS = {"trim": 1, "score": 1, "select": 1, "solve": 1, "certify": 1, "checkpoint": 1}
SPARE_ENTRIES, SPARE_BYTES = 64, 2**29  # kept for other options, beyond the last run's own
_log = logging.getLogger(__name__)


def key_of(*parts: Any) -> str:
    """A cache key from JSON values."""
    return xxh3_128_hexdigest(json.dumps(parts, sort_keys=True).encode())


class StageCache:
    """The stages' values for one state of a dataset. Those of any other state are deleted.

    The stages form a chain, and each key holds the checksum of the value before it. So a value is
    only ever reused with the very inputs that it came from, even if one was computed again.
    """

    def __init__(self, store: DatasetStore, fingerprint: str) -> None:
        self._link = key_of(fingerprint)
        self._folder = store.cache / "stages" / self._link
        self._used: set[Path] = set()
        for other in self._folder.parent.glob("*"):
            if other != self._folder:
                shutil.rmtree(other, ignore_errors=True)

    def get(self, stage: str, settings: Any, compute: Callable[[], T]) -> tuple[T, bool]:
        """The next stage's value, and whether it was there. `settings` is what else it takes."""
        key = key_of(self._link, stage, VERSIONS.get(stage), settings)
        path = self._folder / f"{stage}-{key}.npz"
        self._used.add(path)
        if found := codec.read(path, key):
            stored: T = found[0]
            self._link = found[1]
            with suppress(OSError):
                path.touch()
            return stored, True
        value = compute()
        self._link = _save(path, key, value)
        return value, False

    def prune(self) -> None:
        """Delete the entries that this run did not use, but for the most recent."""
        with suppress(OSError):  # the next run tries again
            spare = {path: path.stat() for path in set(self._folder.glob("*")) - self._used}
            size = 0
            for count, path in enumerate(sorted(spare, key=lambda p: -spare[p].st_mtime_ns), 1):
                size += spare[path].st_size
                if count > SPARE_ENTRIES or size > SPARE_BYTES:
                    path.unlink()


class CheckpointFile:
    """Where one version's checkpoint is kept."""

    def __init__(self, store: DatasetStore, result: Result) -> None:
        self._key = key_of(VERSIONS["checkpoint"], result.version, result.finished_at)
        self._path = store.cache / "summaries" / f"{self._key}.npz"

    def load(self) -> Checkpoint | None:
        found = codec.read(self._path, self._key)
        return found[0] if found else None

    def keep(self, checkpoint: Checkpoint) -> None:
        """Delete every other version's, and store this unless the version has its own already."""
        with suppress(OSError):
            for other in set(self._path.parent.glob("*")) - {self._path}:
                other.unlink()
        if self.load() is None:
            _save(self._path, self._key, checkpoint)


def _save(path: Path, key: str, value: Any) -> str:
    """Return the value's checksum. A run goes on without its cache: the result may still fit."""
    packed = codec.pack(value, key)
    try:
        packed.write(path)
    except OSError as why:
        _log.warning("Cannot write %s: %s. The next run will take longer.", path, why.strerror)
    return packed.checksum
