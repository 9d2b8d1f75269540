"""What one dataset's runs leave for the next: the stages' values, and the last checkpoint.

Nothing here is trusted before its checksum is, and all of it can be computed again.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from xxhash import xxh3_128_hexdigest

from mvce.base.errors import MvceError
from mvce.pipeline.store import values
from mvce.pipeline.store.home import DatasetStore
from mvce.results.version import Version

T = TypeVar("T")

# Raise a stage's version when its value would differ, and the checkpoint's when an old one would
# no longer be true, which costs every user a whole read. A test of the values reminds you.
VERSIONS = {"trim": 2, "score": 2, "select": 2, "solve": 2, "certify": 2, "checkpoint": 3}
SPARE_ENTRIES, SPARE_BYTES = 64, 2**29  # kept for other options, beyond the last run's own
_untidy = suppress(OSError, MvceError)  # what cannot be deleted now, the next run tries again


def key_of(*parts: Any) -> str:
    """A cache key from JSON values."""
    return xxh3_128_hexdigest(json.dumps(parts, sort_keys=True).encode())


class StageCache:
    """The stages' values for one state of a dataset. Those of any other state are deleted.

    The stages form a chain, and each key holds the checksum of the value before it. So a value is
    only ever reused with the very inputs that it came from, even if one was computed again.
    """

    def __init__(
        self,
        store: DatasetStore,
        fingerprint: str,
        checked: Callable[[Callable[[], Any]], Any] = lambda compute: compute(),
    ) -> None:
        """`checked` computes a value, and raises if it should not be kept."""
        self._checked = checked
        self._backend, stages = store.backend, f"{store.cache_key}/stages"
        self._link = key_of(fingerprint)
        self._folder = f"{stages}/{self._link}"
        self._used: set[str] = set()
        with _untidy:
            for other in set(self._backend.folders(stages)) - {self._link}:
                self._backend.clear(f"{stages}/{other}")

    def follow(self, previous: Version | None, *, same_input: bool) -> None:
        """Start the chain from the previous version, against which the stages count new rows.

        If that version has this very input, no row is new, and the last chain serves.
        """
        start = previous and (previous.version, previous.finished_at)
        self.get("previous", lambda: start, serves=lambda found: same_input or found == start)

    def get(
        self,
        stage: str,
        compute: Callable[[], T],
        *,
        depends_on: Any = None,
        serves: Callable[[T], bool] = lambda value: True,
    ) -> tuple[T, bool]:
        """The next stage's value, and whether it was there."""
        key = key_of(self._link, stage, VERSIONS.get(stage), depends_on)
        self._used.add(name := f"{stage}-{key}.npz")
        file = f"{self._folder}/{name}"
        if (found := values.get(self._backend, file, key)) and serves(found.value):
            self._link = found.checksum
            self._backend.touch(file)
            return found.value, True
        value: T = self._checked(compute)
        self._link = values.put(self._backend, file, key, value)
        return value, False

    def recount(self, count: Callable[[], int]) -> int:
        """The number of trimmed rows that lie outside in the end, which may take a read."""
        return self.get("recount", count)[0]

    def prune(self) -> None:
        """Delete the entries that this run did not use, but for the most recent."""
        with _untidy:
            files, size = self._backend.files(self._folder), 0
            spare = sorted(files.keys() - self._used, key=lambda name: -files[name].used)
            for count, name in enumerate(spare, 1):
                size += files[name].size
                if count > SPARE_ENTRIES or size > SPARE_BYTES:
                    self._backend.delete([f"{self._folder}/{name}"])


class Checkpoints:
    """What a version leaves for the next run: any tagged value. Only the newest's is kept."""

    def __init__(self, store: DatasetStore) -> None:
        self._store, self._folder = store, f"{store.cache_key}/summaries"

    def get(self, version: Version) -> Any:
        """A version's checkpoint, or None if it is missing or damaged."""
        found = values.get(self._store.backend, *self._place(version))
        return found.value if found else None

    def put(self, version: Version, checkpoint: Any) -> None:
        """Delete every older version's, and store this unless the version has its own already."""
        backend, (file, key) = self._store.backend, self._place(version)
        with _untidy:
            files = {f"{self._folder}/{name}" for name in backend.files(self._folder)}
            if self._store.results.versions(version.version or 0):
                return  # a rival has gone further, and its checkpoint may be among them
            backend.delete(files - {file})
        with _untidy:
            if self.get(version) is None:
                values.put(backend, file, key, checkpoint)

    def _place(self, version: Version) -> tuple[str, str]:
        key = key_of(VERSIONS["checkpoint"], version.version, version.finished_at)
        return f"{self._folder}/{key}.npz", key
