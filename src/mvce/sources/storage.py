"""Where files are kept: the few things asked of a disk or an object store, and the disk's part."""

import errno
import os
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mvce.errors import InputError, MvceError, SourceChanged, TransientError

BROKEN_LINK = "broken link"  # the stamp of one
_DATABASES = (".duckdb", ".ddb", ".db")
_LASTING = (errno.EACCES, errno.EPERM, errno.ELOOP, errno.ENAMETOOLONG, errno.EISDIR, errno.EINVAL)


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


def storage_for(path: str) -> Storage:
    """A fresh look at wherever an absolute path or a URL points."""
    if not is_remote(path):
        return Disk()
    from mvce.sources.remote import ObjectStore

    return ObjectStore()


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


class Disk:
    """The local file system."""

    def entry(self, path: str) -> Entry | None:
        try:
            status = os.stat(path)  # noqa: PTH116 - a Path for each of many files is slow
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        except OSError as why:
            raise _fault(why, path) from None
        if stat.S_ISDIR(status.st_mode):
            return Entry(path)
        if not stat.S_ISREG(status.st_mode):
            return Entry(path, -1, "special")
        tick = 0.02 if status.st_ctime_ns % 10**9 else 2.0
        return Entry(path, status.st_size, _stamp(path, status), status.st_ctime + tick)

    def children(self, folder: str) -> list[Entry]:
        try:
            names = sorted(os.listdir(folder))  # noqa: PTH208
        except FileNotFoundError:
            raise changed(folder) from None
        except OSError as why:
            raise _fault(why, folder) from None
        found = []
        for name in names:
            path = f"{folder.rstrip('/')}/{name}"
            try:
                entry = self.entry(path)
            except InputError:
                if not os.path.islink(path):  # noqa: PTH114 - never raises, unlike Path's
                    raise
                entry = None
            if entry or Path(path).is_symlink():
                found.append(entry or Entry(path, -1, BROKEN_LINK))
        return found

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(folder)  # noqa: PTH208
        except OSError:
            return []

    @contextmanager
    def open(self, path: str, stamp: str, tag: str = "") -> Iterator[Any]:
        """Not memory-mapped: a mapped file that is cut short would crash the process."""
        import pyarrow as pa

        def check() -> None:
            if stamp and _stamp(path, os.fstat(file.fileno())) != stamp:
                raise changed(path)

        try:
            file = pa.OSFile(os.fsencode(path))
        except FileNotFoundError:
            raise changed(path) from None
        except OSError as why:
            raise _fault(why, path) from None
        with file:
            check()
            try:
                yield file
            except Exception:
                check()  # a file caught mid-change is not a bad file
                raise
            check()


def _stamp(path: str, status: os.stat_result) -> str:
    """No program can set the change time, so this shows a rewrite that hides its other traces."""
    stamp = f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}-{status.st_ino}"
    if path.endswith(_DATABASES) and (log := Disk().entry(f"{path}.wal")):
        return f"{stamp}+{log.stamp}"  # DuckDB keeps its latest rows in this log
    return stamp


def _fault(why: OSError, path: str) -> MvceError:
    cause = os.strerror(why.errno) if why.errno else why
    if why.errno in _LASTING:
        return InputError(f"Cannot read {path}: {cause}. Check the path and its permissions.")
    return TransientError(f"Cannot read {path}: {cause}. Try again.")
