"""Compressed files, unpacked to disk within a limit."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa

from mvce.base.errors import InputError

# Tables of numbers shrink 3 to 30 times. Far more than that is a bomb, which would fill the disk.
MOST_EXPANSION = 200
ALWAYS_BYTES = 2**28

_PACKED: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.GzipFile,
    rb"BZh\d(1AY|\x17rE)": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": lambda path: pa.CompressedInputStream(
        path.open("rb"), "zstd"
    ),
}


def opener(head: bytes) -> Callable[[Path], Any] | None:
    """What opens a file with these first bytes, if it is compressed."""
    return next((way for magic, way in _PACKED.items() if re.match(magic, head)), None)


def unpack(way: Callable[[Path], Any], path: Path, target: Path, label: str) -> None:
    """Write what a compressed file holds."""
    packed = path.stat().st_size
    try:
        with way(path) as stream, target.open("wb") as out:
            while data := stream.read(2**20):
                require_expansion(packed, out.tell() + len(data), label)
                out.write(data)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as why:
        if getattr(why, "errno", None):  # the disk's fault, not the content's
            raise
        raise InputError(
            f"{label} is truncated or corrupt ({why}). Copy or export it again."
        ) from None


def require_expansion(packed: int, unpacked: int, label: str) -> None:
    """Refuse a file that grows out of all proportion."""
    if unpacked > max(ALWAYS_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"{label} unpacks to over {MOST_EXPANSION} times its size, which is the limit past "
            f"{ALWAYS_BYTES // 2**20} MiB. If you trust it, unpack it yourself."
        )
