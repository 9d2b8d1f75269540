"""The few things that are asked of a disk or an object store."""

import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from mvce.base.errors import SourceChanged


class Entry(NamedTuple):
    """A file or folder as it was listed."""

    path: str  # absolute, or a URL
    size: int = 0
    stamp: str = ""  # differs whenever the content may; empty for a folder
    settles: float = 0.0  # the time after which no write can leave the stamp as it is

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


class Storage(Protocol):
    """One look at a disk or an object store. It may remember what it has listed."""

    def entry(self, path: str) -> Entry | None:
        """The file or folder at a path, if there is one."""

    def children(self, folder: str) -> list[Entry]:
        """What a folder holds, in order of name."""

    def names(self, folder: str) -> list[str]:
        """The names in a folder, or none if it cannot be listed."""

    def open(self, path: str, stamp: str, tag: str = "") -> AbstractContextManager[Any]:
        """A pyarrow file. Raises `SourceChanged` unless it has the stamp, or the ETag `tag`."""


def is_remote(path: str) -> bool:
    """Whether an absolute source is a URL."""
    return not path.startswith("/") and "://" in path


def changed(path: str) -> SourceChanged:
    """The error for a file that is no longer as it was listed."""
    return SourceChanged(f"{path} changed while it was being read. Run again once it is written.")


def tag_of(file: Any) -> str:
    """The ETag of an open pyarrow file, if it has one."""
    facts = file.metadata()
    return bytes(facts.get("ETag") or facts.get("etag") or b"").decode()


def settle(entries: Iterable[Entry]) -> None:
    """Wait out the clock tick of the latest write, so that any further write changes a stamp."""
    wait = max((entry.settles for entry in entries), default=0.0) - time.time()
    if 0 < wait < 3:  # a longer one means that the clocks differ, and waiting would not help
        time.sleep(wait)
