"""A dataset's immutable versions, behind one interface. Which to add is `pipeline.versioning`."""

import logging
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path

from mvce.errors import InputError
from mvce.io.atomic import replacing
from mvce.result import FORMAT, Result, from_json
from mvce.store.stamps import file_stamp, read_if_there, refuse_newer

_log = logging.getLogger(__name__)


class ResultStore(ABC):
    """The versions of one dataset. A back end supplies the first six methods."""

    @abstractmethod
    def versions(self) -> list[int]:
        """The numbers of the stored versions, oldest first."""

    @abstractmethod
    def location(self, version: int) -> str:
        """Where a version is, for people."""

    @abstractmethod
    def stamp(self, version: int) -> str:
        """Text that differs whenever the version's bytes may."""

    @abstractmethod
    def get(self, version: int) -> bytes | None:
        """A version's JSON, or None if it is gone."""

    @abstractmethod
    def add(self, result: Result) -> None:
        """Store a version, whole or not at all. The caller holds the dataset's lock."""

    @abstractmethod
    def delete(self, versions: Iterable[int] | None = None) -> None:
        """Delete some versions, or every trace of all."""

    def readable(self, version: int) -> Result | None:
        """A version, or None if it is damaged, gone or too new."""
        try:
            return from_json(self.get(version) or b"", self.location(version))
        except InputError:
            return None

    def read(self, versions: Iterable[int]) -> Iterator[Result]:
        """Some versions. A damaged one is passed over with a warning, and the others serve."""
        for version in versions:
            if result := self.readable(version):
                yield result
            elif (text := self.get(version)) is not None:
                refuse_newer(text, where := self.location(version), FORMAT)
                _log.warning("%s is damaged, and was passed over. Restore it or delete it.", where)

    def latest(self) -> Result | None:
        """The newest version that can be read."""
        return next(self.read(reversed(self.versions())), None)


class FolderResultStore(ResultStore):
    """One JSON file a version."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def versions(self) -> list[int]:
        names = (path.stem for path in self.folder.glob("*.json"))
        return sorted(int(name) for name in names if re.fullmatch(r"[0-9]{6,}", name))

    def location(self, version: int) -> str:
        return str(self.folder / f"{version:06}.json")

    def stamp(self, version: int) -> str:
        return file_stamp(Path(self.location(version)))

    def get(self, version: int) -> bytes | None:
        return read_if_there(Path(self.location(version)))

    def add(self, result: Result) -> None:
        assert result.version is not None
        with replacing(Path(self.location(result.version)), durable=True) as file:
            file.write(result.to_json().encode())

    def delete(self, versions: Iterable[int] | None = None) -> None:
        for version in self.versions() if versions is None else versions:
            Path(self.location(version)).unlink()
        if versions is None and self.folder.exists():
            shutil.rmtree(self.folder)
