"""A home in a local folder."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO

from mvce.base.io.atomic import replacing
from mvce.pipeline.store.backend import Stored
from mvce.pipeline.store.stamps import stamp_of


class FolderBackend:
    """A `Backend` whose keys are paths under a folder."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def location(self, key: str) -> str:
        return str(self._root / key)

    def files(self, folder: str) -> dict[str, Stored]:
        found = {}
        for entry in self._entries(folder):
            with suppress(FileNotFoundError):  # deleted since it was listed
                if entry.is_file():
                    stat = entry.stat()
                    found[entry.name] = Stored(stat.st_size, stat.st_mtime, stamp_of(stat))
        return found

    def folders(self, folder: str) -> list[str]:
        return [entry.name for entry in self._entries(folder) if entry.is_dir()]

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        try:
            return list(os.scandir(self._root / folder))
        except (FileNotFoundError, NotADirectoryError):
            return []

    @contextmanager
    def reading(self, key: str) -> Iterator[IO[bytes] | None]:
        try:
            file = (self._root / key).open("rb")
        except (FileNotFoundError, NotADirectoryError):
            yield None
        else:
            with file:
                yield file

    def writing(self, key: str, *, durable: bool) -> AbstractContextManager[IO[bytes]]:
        return replacing(self._root / key, durable=durable)

    def create(self, key: str, content: bytes) -> bool:
        from filelock import FileLock  # slow to import, and readers take no lock

        with FileLock(self._root / "locks" / "create"):  # not every disk has hard links
            if (self._root / key).exists():
                return False
            with self.writing(key, durable=True) as file:
                file.write(content)
        return True

    def touch(self, key: str) -> None:
        with suppress(OSError):
            os.utime(self._root / key)

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            (self._root / key).unlink(missing_ok=True)

    def clear(self, folder: str) -> None:
        if (self._root / folder).exists():
            shutil.rmtree(self._root / folder)
