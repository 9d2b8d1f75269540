"""Delta's deletion vectors. `deltalake` will not read those of a table with widened types."""

import base64
import io
import string
import struct
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any
from urllib.parse import quote

import numpy as np

from mvce.base.arrays import Ints
from mvce.sources.storage import Entry, storage_for

_Z85_TO_BASE85 = str.maketrans(
    string.digits + string.ascii_lowercase + string.ascii_uppercase + ".-:+=^!/*?&<>()[]{}@%$#",
    string.digits + string.ascii_uppercase + string.ascii_lowercase + "!#$%&()*+-;<=>?@^_`{|}~",
)
_MAGIC = 1681511377
_WITHOUT_RUNS, _WITH_RUNS = 12346, 12347  # how a Roaring bitmap starts
_MOST_LISTED = 4096  # a container with more values than this has a bit for each


class VectorFiles:
    """Reads the vectors that a log describes. Those of many data files often share one file."""

    def __init__(self, find: Callable[[str], Entry]) -> None:
        @lru_cache(4)
        def content(url: str) -> bytes:
            entry = find(url)
            with storage_for(entry.path).open(entry.path, entry.stamp) as file:
                return bytes(file.read())

        self._content = content

    def rows(self, vector: Mapping[str, Any]) -> Ints:
        """The deleted rows, in order.

        Raises:
            ValueError: if the vector is not as the log says.
        """
        kind, name, size = vector["storageType"], vector["pathOrInlineDv"], vector["sizeInBytes"]
        if kind == "i":
            bitmap = _from_z85(name)[:size]
        else:
            if kind == "u":
                file = f"deletion_vector_{uuid.UUID(bytes=_from_z85(name[-20:]))}.bin"
                name = quote(f"{name[:-20]}/{file}".lstrip("/"))
            start = (vector["offset"] or 1) + 4  # after the file's version and the vector's size
            stored = self._content(name)[start : start + size + 4]
            bitmap = stored[:size]
            if stored[size:] != struct.pack(">I", zlib.crc32(bitmap)):
                raise ValueError("the checksum is wrong")
        rows = np.unique(np.concatenate([np.empty(0, np.int64), *_containers(bitmap)]))
        if len(rows) != vector["cardinality"]:
            raise ValueError("the count of rows is not as the log says")
        return rows


def _from_z85(text: str) -> bytes:
    return base64.b85decode(text.translate(_Z85_TO_BASE85))


def _containers(bitmap: bytes) -> Iterator[Ints]:
    """The values of a 64-bit Roaring bitmap in its portable format, up to 65,536 at a time."""
    stream = io.BytesIO(bitmap)

    def read(type_: str, count: int = 1) -> Ints:
        data = stream.read(count * np.dtype(type_).itemsize)
        return np.frombuffer(data, f"<{type_}", count).astype(np.int64)

    def bits(count: int) -> Ints:
        return np.flatnonzero(np.unpackbits(read("u1", count).astype("u1"), bitorder="little"))

    if read("u4")[0] != _MAGIC:
        raise ValueError("the format is unknown")
    for _ in range(read("u8")[0]):
        high, cookie = read("u4", 2).tolist()
        if cookie != _WITHOUT_RUNS and cookie & 0xFFFF != _WITH_RUNS:
            raise ValueError("the format is unknown")
        count = int(read("u4")[0]) if cookie == _WITHOUT_RUNS else (cookie >> 16) + 1
        in_runs = set() if cookie == _WITHOUT_RUNS else set(bits((count + 7) // 8).tolist())
        heads = read("u2", 2 * count).reshape(-1, 2).tolist()
        if cookie == _WITHOUT_RUNS or count >= 4:
            read("u4", count)  # offsets, which a reader that goes in order does not need
        for at, (middle, others) in enumerate(heads):
            first = high << 32 | middle << 16
            if at in in_runs:
                runs = read("u2", 2 * int(read("u2")[0])).reshape(-1, 2)
                yield from (first + np.arange(start, start + more + 1) for start, more in runs)
            else:
                yield first + (read("u2", others + 1) if others < _MOST_LISTED else bits(2**13))
