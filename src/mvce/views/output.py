"""The paths that users give to --out, refused before the work if need be."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from mvce.base.errors import InputError
from mvce.base.io.user_files import is_stream
from mvce.sources.discovery.formats import named_data

STANDARD_OUTPUT = Path("/dev/stdout")


def check_target(path: str | os.PathLike[str], kind: str, sources: Sequence[str] = ()) -> Path:
    """The absolute path to write some `kind` of file to, if it can be written and is no input."""
    if os.fspath(path).endswith("/"):
        raise InputError(f"Cannot write {path}: that names a folder. Name a file in it.")
    return _checked(path, lambda target: _file_problem(target, kind, sources))


def check_folder(path: str | os.PathLike[str]) -> Path:
    """The absolute path of a folder that takes files, or that can be made."""
    return _checked(path, _folder_problem)


def _checked(path: str | os.PathLike[str], problem_of: Callable[[Path], str | None]) -> Path:
    text = os.fspath(path)
    if url := re.match(r"[A-Za-z][\w+.-]*://", text):  # the rest may hold a secret
        raise InputError(f"Cannot write to {url[0]} URLs. Give --out a local path.")
    if text in ("", "-"):
        raise InputError(f"--out must be a path, not {text!r}.")
    target = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 - Path's raises on ~name
    try:
        problem = problem_of(target)
    except OSError as why:
        problem = f"{why.strerror}. Choose another path"
    if problem:
        raise InputError(f"Cannot write {path}: {problem}.")
    return target


def _folder_problem(folder: Path) -> str | None:
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        return f"{nearest} is not a folder. Choose another path"
    _try_writing(nearest)
    return None


def _file_problem(target: Path, kind: str, sources: Sequence[str]) -> str | None:
    if target.is_dir():
        return "it is a folder. Name a file in it"
    if is_stream(target):
        return None
    if target.exists() and _is_among(target, sources):
        return "it is one of the inputs. Choose another path"
    real, suffix = Path(os.path.realpath(target)), target.suffix.lower()
    if named_data(target.name) or suffix == ".duckdb":
        if suffix != f".{kind.lower()}":  # `--out *.parquet` would destroy the first file
            return f"that is a name for data, and the output is {kind}. End it in .{kind.lower()}"
        if lake := _lake_of(real, sources):
            return (
                f"it would be read as part of {lake} from then on. "
                "Choose another folder, or start its name with _"
            )
    if not real.parent.is_dir():
        return f"there is no folder {real.parent}. Create it, or choose another path"
    if real.exists() and not os.access(real, os.W_OK):
        return "it is read-only. Choose another path"
    _try_writing(real.parent)
    return None


def _try_writing(folder: Path) -> None:
    """Only trying tells if a folder takes files."""
    tempfile.TemporaryFile(dir=folder).close()


def _local(sources: Sequence[str]) -> list[str]:
    from mvce.sources.storage import is_remote
    from mvce.sources.storage.locations import absolute

    return [source for source in map(absolute, sources) if not is_remote(source)]


def _is_among(target: Path, sources: Sequence[str]) -> bool:
    from mvce.sources.discovery.listing import snapshot

    local = _local(sources)
    lakes = [source for source in local if not Path(source).is_file()]
    files = map(Path, [*local, *snapshot(lakes)])
    return any(file.is_file() and file.samefile(target) for file in files)


def _lake_of(real: Path, sources: Sequence[str]) -> str | None:
    """The source folder whose listing would find a file, if any."""
    for source in _local(sources):
        if (folder := Path(os.path.realpath(source))) in real.parents and not any(
            part.startswith((".", "_")) for part in real.relative_to(folder).parts
        ):
            return source
    return None


def table_target(path: str | os.PathLike[str], inputs: Sequence[str]) -> Path:
    """Where to write rows, checked before the work."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".parquet", ".pq", ".csv"):
        raise InputError(f"Cannot write rows to {path}. End its name in .parquet or .csv.")
    return check_target(path, suffix[1:], inputs)


def sources_in(data: object) -> list[str]:
    """The paths and URLs in what a user passed as data."""
    items = data if isinstance(data, list | tuple) else [data]
    return [str(item) for item in items if isinstance(item, str | os.PathLike)]
