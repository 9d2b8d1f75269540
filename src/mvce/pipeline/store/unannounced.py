"""Versions whose incidents nobody has been told of yet, as when a run is killed after storing one.

A note is written before its version, and deleted after the telling. So losing the cache may lose an
event, and never repeats one.
"""

from collections.abc import Iterator
from contextlib import suppress

from mvce.base.errors import MvceError
from mvce.pipeline.store.cache import key_of
from mvce.pipeline.store.home import DatasetStore
from mvce.results.version import Version


def note(store: DatasetStore, result: Version) -> None:
    if result.incidents:
        key = f"{_folder(store)}/{_name(result)}"
        with store.backend.writing(key, durable=True) as file:
            file.write(b"\n")


def up_to(store: DatasetStore, newest: Version) -> Iterator[Version]:
    """The noted versions up to this one, oldest first. Each note goes once its version is taken."""
    for name in sorted(store.backend.files(_folder(store))):
        number = name.partition("-")[0]
        if number.isdecimal() and int(number) <= (newest.version or 0):
            result = newest if name == _name(newest) else store.results.readable(int(number))
            if result and name == _name(result):
                yield result
            with suppress(OSError, MvceError):
                store.backend.delete([f"{_folder(store)}/{name}"])


def _folder(store: DatasetStore) -> str:
    return f"{store.cache_key}/unannounced"


def _name(result: Version) -> str:
    return f"{result.version:06}-{key_of(result.finished_at)}"
