"""What one dataset's runs leave for the next: the stages' values, and the last evidence.

Nothing here is trusted before its checksum is, and all of it can be computed again.
"""

import json
import logging
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from xxhash import xxh3_128_hexdigest

import mvce
from mvce.result import Result
from mvce.stages.evidence import Evidence
from mvce.store import codec
from mvce.store.home import Shelf

T = TypeVar("T")

SPARE_ENTRIES, SPARE_BYTES = 64, 2**29  # kept for other options, beyond the last run's own
_log = logging.getLogger(__name__)


@cache
def code_version() -> str:
    """A hash of the package's source, so that a change in any helper makes every key new."""
    roots = [*mvce.__path__, *import_module("mvce.tasks").__path__]  # apart, in a checkout
    files = sorted({file for root in roots for file in Path(root).rglob("*.py")})
    return xxh3_128_hexdigest(b"\0".join(file.read_bytes() for file in files))


def key_of(*parts: Any) -> str:
    """A cache key from JSON values and the code's version."""
    return xxh3_128_hexdigest(json.dumps([code_version(), *parts], sort_keys=True).encode())


class StageCache:
    """The stages' values for one state of a dataset. Those of any other state are deleted.

    The stages form a chain, and each key holds the checksum of the value before it. So a value is
    only ever reused with the very inputs that it came from, even if one was computed again.
    """

    def __init__(self, shelf: Shelf, fingerprint: str) -> None:
        self._link = key_of(fingerprint)
        self._folder = shelf.cache / "stages" / self._link
        self._used: set[Path] = set()
        for other in self._folder.parent.glob("*"):
            if other != self._folder:
                shutil.rmtree(other, ignore_errors=True)

    def get(self, stage: str, settings: Any, compute: Callable[[], T]) -> tuple[T, bool]:
        """The next stage's value, and whether it was there. `settings` is what else it takes."""
        key = key_of(self._link, stage, settings)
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


@dataclass(frozen=True, eq=False)
class Legacy:
    """What a version leaves for the next refresh to set out from."""

    evidence: Evidence
    keys: tuple[str, ...]  # of the blocks as they were listed; trimming changes the evidence's


class LegacyFile:
    """Where one version's legacy is kept."""

    def __init__(self, shelf: Shelf, result: Result) -> None:
        self._key = key_of(result.version, result.finished_at)
        self._path = shelf.cache / "summaries" / f"{self._key}.npz"

    def load(self) -> Legacy | None:
        found = codec.read(self._path, self._key)
        return found[0] if found else None

    def keep(self, legacy: Legacy) -> None:
        """Delete every other version's, and store this unless the version has its own already."""
        with suppress(OSError):
            for other in set(self._path.parent.glob("*")) - {self._path}:
                other.unlink()
        if self.load() is None:
            _save(self._path, self._key, legacy)


def _save(path: Path, key: str, value: Any) -> str:
    """Return the value's checksum. A run goes on without its cache: the result may still fit."""
    packed = codec.pack(value, key)
    try:
        packed.write(path)
    except OSError as why:
        _log.warning("Cannot write %s: %s. The next run will take longer.", path, why.strerror)
    return packed.checksum
