"""Files that appear whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_PARTIAL = ".partial"


@contextmanager
def drafting(path: Path, *, durable: bool) -> Iterator[Path]:
    """Yield a hidden path to write to, whose file takes the place of `path` if the block ends well.

    A `durable` file outlasts a power cut. Any other may then hold rubbish, and needs a checksum.
    """
    new_folders = [folder for folder in path.parents if not folder.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
    try:
        yield partial
        if durable:
            _sync(partial)
        partial.replace(path)
    except OSError as why:
        if why.errno and why.filename in (None, str(partial)):
            why.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            partial.unlink()
    if durable and os.name == "posix":  # elsewhere a folder cannot be opened
        for entry in path, *new_folders:
            _sync(entry.parent)


@contextmanager
def replacing(path: Path, *, durable: bool) -> Iterator[BinaryIO]:
    """`drafting`, with the draft open for writing."""
    with drafting(path, durable=durable) as draft, draft.open("xb") as file:
        yield file


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as why:
        if why.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives cannot
            raise
    finally:
        os.close(descriptor)


def sweep(folder: Path, *, deep: bool = True) -> None:
    """Delete what killed writers left in a folder, and if `deep` in all below it.

    The caller holds the folder's lock.
    """
    with suppress(FileNotFoundError, NotADirectoryError):
        levels = os.walk(folder) if deep else [(str(folder), [], os.listdir(folder))]  # noqa: PTH208 - a Path for each is slow
        for parent, _, names in levels:
            for name in [name for name in names if name[0] == "." and name.endswith(_PARTIAL)]:
                Path(parent, name).unlink(missing_ok=True)
