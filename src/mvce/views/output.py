"""The files that users ask for: refused before the work if need be, and written whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mvce.errors import InputError, MvceError

_DATA_SUFFIXES = {".parquet", ".pq", ".csv", ".tsv", ".duckdb"}


def check_target(path: str | os.PathLike[str], kind: str, sources: Sequence[str] = ()) -> Path:
    """The absolute path to write some `kind` of file to, if it can be written and is no input."""
    target = Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 - Path's raises on ~name
    try:
        problem = _problem(target, kind, sources)
    except OSError as why:
        problem = f"{why.strerror}. Choose another path"
    if problem:
        raise InputError(f"Cannot write {path}: {problem}.")
    return target


@contextmanager
def writing(target: Path) -> Iterator[BinaryIO]:
    """Replace a file in one step, so that a failure leaves the old one and no reader sees half."""
    from mvce.store.atomic import replacing

    try:
        if _is_stream(target):
            with target.open("wb") as stream:
                yield stream
            return
        with replacing(target.resolve(), durable=True) as file:  # a link stays a link
            with suppress(OSError):
                shutil.copymode(target, file.name)
            yield file
    except BrokenPipeError:
        raise
    except OSError as why:
        raise MvceError(f"Cannot write {target}: {why.strerror or why}.") from None


def write_whole(target: Path, text: str) -> None:
    """Write some text through `writing`."""
    with writing(target) as file:
        file.write(text.encode())


def _problem(target: Path, kind: str, sources: Sequence[str]) -> str | None:
    if target.is_dir():
        return "it is a folder. Name a file in it"
    if _is_stream(target):
        return None
    if target.exists() and _is_among(target, sources):
        return "it is one of the inputs. Choose another path"
    if target.suffix.lower() in _DATA_SUFFIXES - {f".{kind.lower()}"}:
        # `--out *.parquet` would destroy the first file.
        return f"that is a name for data, and the output is {kind}. End it in .{kind.lower()}"
    real = Path(os.path.realpath(target))
    if not real.parent.is_dir():
        return f"there is no folder {real.parent}. Create it, or choose another path"
    if real.exists() and not os.access(real, os.W_OK):
        return "it is read-only. Choose another path"
    tempfile.TemporaryFile(dir=real.parent).close()  # only trying tells if a folder takes files
    return None


def _is_among(target: Path, sources: Sequence[str]) -> bool:
    from mvce.sources.listing import absolute, snapshot
    from mvce.sources.storage import is_remote

    local = [source for source in map(absolute, sources) if not is_remote(source)]
    lakes = [source for source in local if not Path(source).is_file()]
    files = map(Path, [*local, *snapshot(lakes)])
    return any(file.is_file() and file.samefile(target) for file in files)


def _is_stream(target: Path) -> bool:
    """A device or a pipe, such as /dev/stdout, is written to and never replaced."""
    return target.exists() and not target.is_file()
