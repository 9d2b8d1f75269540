"""`pyiceberg` reads its files through our storage, and so with our credentials and retries."""

import gzip
import io
import re
from typing import Any, NoReturn

from pyiceberg.io import FileIO, InputFile

from mvce.sources.lakes.base import listed_file, resolved
from mvce.sources.storage import Entry, Storage, storage_for

_VARIANT = re.compile(rb'("(?:type|element|value)"\s*:\s*)"variant"')


class TableFiles(FileIO):
    """The files that a table's metadata names. Nothing is ever written."""

    def __init__(self, properties: Any = None, storage: Storage | None = None, folder: str = ""):
        super().__init__(properties or {})
        self._storage, self._folder = storage, folder
        self.moved_from = ""  # where the table was written, if `folder` is a copy

    def entry(self, location: str) -> Entry:
        path = resolved(location)
        if self.moved_from and path.startswith(f"{self.moved_from}/"):
            path = self._folder + path.removeprefix(self.moved_from)
        storage = self._storage or storage_for(path)
        return listed_file(storage, self._folder or path, path, "the Iceberg table")

    def read(self, location: str) -> bytes:
        entry = self.entry(location)
        with storage_for(entry.path).open(entry.path, entry.stamp) as file:
            return bytes(file.read())

    def new_input(self, location: str) -> InputFile:
        content = self.read(location)
        return _Input(location, _known(content) if ".metadata.json" in location else content)

    def new_output(self, location: str) -> NoReturn:
        raise io.UnsupportedOperation("mvce never writes to a table")

    def delete(self, location: Any) -> NoReturn:
        self.new_output(location)


def _known(metadata: bytes) -> bytes:
    """A metadata file with its variants declared as binary, since `pyiceberg` lacks that type."""
    if metadata.startswith(b"\x1f\x8b"):
        return gzip.compress(_known(gzip.decompress(metadata)), 0)
    return _VARIANT.sub(rb'\1"binary"', metadata)


class _Input(InputFile):
    def __init__(self, location: str, content: bytes) -> None:
        super().__init__(location)
        self._content = content

    def __len__(self) -> int:
        return len(self._content)

    def exists(self) -> bool:
        return True

    def open(self, seekable: bool = True) -> Any:
        return io.BytesIO(self._content)
