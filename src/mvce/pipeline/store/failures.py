"""The note that a dataset's last refresh failed, which stands until one succeeds."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from mvce.base.errors import MvceError
from mvce.pipeline.store.backend import content_of
from mvce.pipeline.store.home import DatasetStore


class Failure(NamedTuple):
    since: str  # when the first of the runs that failed in a row did, in ISO 8601
    at: str  # and the last
    message: str


def last(store: DatasetStore) -> Failure | None:
    with suppress(ValueError, TypeError, KeyError, OSError, MvceError):
        note = json.loads(content_of(store.backend, _key(store)) or b"")
        return Failure(*(str(note[name]) for name in Failure._fields))
    return None


def note(store: DatasetStore, fault: BaseException) -> None:
    """Nothing is written to a home that this version cannot use, or for a dataset that it lacks."""
    with suppress(OSError, MvceError):
        store.check()
        if store.results.latest():
            now, earlier = datetime.now(UTC).isoformat(timespec="seconds"), last(store)
            failure = Failure(earlier.since if earlier else now, now, str(fault) or repr(fault))
            _write(store, failure._asdict())


def clear(store: DatasetStore) -> None:
    """It is written over, so that no role needs to delete."""
    with suppress(OSError, MvceError):
        if last(store):
            _write(store, {})


def _write(store: DatasetStore, content: dict[str, str]) -> None:
    with store.backend.writing(_key(store), durable=False) as file:
        file.write(json.dumps({"format": 1, **content}).encode())


def _key(store: DatasetStore) -> str:
    return f"{store.cache_key}/failure.json"
