"""A home in a local folder."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from stat import S_ISREG
from typing import IO

from mvce.base.io.atomic import replacing
from mvce.pipeline.store.backend import Stored
from mvce.pipeline.store.stamps import file_stamp, stamp_of


class FolderBackend:
    """A `Backend` whose keys are paths under a folder."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def location(self, key: str) -> str:
        return str(self._root / key)

    def files(self, folder: str, after: str = "") -> dict[str, Stored]:
        found = {}
        for name in self.names(folder, after):
            with suppress(FileNotFoundError):  # deleted since it was listed
                if S_ISREG((stat := (self._root / folder / name).stat()).st_mode):
                    found[name] = Stored(stat.st_size, stat.st_mtime, stamp_of(stat))
        return found

    def names(self, folder: str, after: str = "", most: int | None = None) -> list[str]:
        try:
            return [name for name in os.listdir(self._root / folder) if name > after]  # noqa: PTH208 - a Path for each is slow
        except (FileNotFoundError, NotADirectoryError):
            return []

    def has(self, key: str) -> bool:
        return (self._root / key).exists()

    def stamp(self, key: str) -> str:
        return file_stamp(self._root / key)

    def folders(self, folder: str) -> list[str]:
        return [name for name in self.names(folder) if (self._root / folder / name).is_dir()]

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
