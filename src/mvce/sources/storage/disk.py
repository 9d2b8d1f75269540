"""Source files on the local file system."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mvce.base.errors import InputError, MvceError, TransientError
from mvce.sources.storage.base import Entry, changed

BROKEN_LINK = "broken link"  # the stamp of one
_DATABASES = (".duckdb", ".ddb", ".db")
_LASTING = (errno.EACCES, errno.EPERM, errno.ELOOP, errno.ENAMETOOLONG, errno.EISDIR, errno.EINVAL)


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
            if stamp and not ((now := self.entry(path)) and now.stamp == stamp):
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
