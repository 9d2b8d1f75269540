"""The folder of immutable results: one JSON file a version."""

import logging
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from mvce.errors import InputError, suggestion
from mvce.result import FORMAT, Result, load
from mvce.store.atomic import replacing
from mvce.store.home import Shelf, check_home, dataset_names, is_name, refuse_newer

_log = logging.getLogger(__name__)


def path_of(shelf: Shelf, version: int) -> Path:
    return shelf.results / f"{version:06}.json"


def versions(shelf: Shelf) -> list[int]:
    """The numbers of the stored versions, oldest first."""
    names = (path.stem for path in shelf.results.glob("*.json"))
    return sorted(int(name) for name in names if re.fullmatch(r"[0-9]{6,}", name))


def readable(shelf: Shelf, version: int) -> Result | None:
    """A version, or None if it is damaged, gone or too new."""
    try:
        return load(path_of(shelf, version))
    except InputError:
        return None


def read(shelf: Shelf, numbers: Iterable[int]) -> Iterator[Result]:
    """Some versions. A damaged one is passed over with a warning, and the others still serve."""
    for version in numbers:
        if result := readable(shelf, version):
            yield result
        elif (path := path_of(shelf, version)).exists():
            refuse_newer(path, FORMAT)
            _log.warning("%s is damaged, and was passed over. Restore it or delete it.", path)


def latest(shelf: Shelf) -> Result | None:
    """The newest version that can be read."""
    return next(read(shelf, reversed(versions(shelf))), None)


def next_version(shelf: Shelf) -> int:
    return max(versions(shelf), default=0) + 1


def write(shelf: Shelf, result: Result) -> None:
    """Store a version, whole or not at all. The caller holds the shelf's lock."""
    assert result.version is not None
    with replacing(path_of(shelf, result.version), durable=True) as file:
        file.write(result.to_json().encode())


def forget(shelf: Shelf, keep: int) -> list[int]:
    """Delete all but the newest versions, and return which went. With 0, the cache goes too."""
    if not shelf.cache.exists():
        stored(shelf)
    latest(shelf)  # refuses a newer format
    with shelf.locked():
        gone = versions(shelf)[: -keep or None]
        for version in gone:
            path_of(shelf, version).unlink()
        for folder in (shelf.results, shelf.cache) if not keep else ():
            if folder.exists():
                shutil.rmtree(folder)
    return gone


def stored(shelf: Shelf) -> list[int]:
    """The versions of a dataset that a user has named, which must have some."""
    check_home(shelf.home)
    if numbers := versions(shelf):
        return numbers
    names = [name for name in dataset_names(shelf.home) if versions(Shelf(shelf.home, name))]
    if not names:
        raise InputError(
            f"{shelf.home} has no results, for {shelf.name!r} or any other dataset. Store one "
            "with `mvce run`, or choose another folder with --home."
        )
    hint = suggestion(shelf.name, names) or f" It has {', '.join(names[:20])}."
    raise InputError(f"{shelf.home} has no dataset {shelf.name!r}.{hint}")


def history(name: str, home: Path) -> list[Result]:
    """Every version of a dataset, oldest first."""
    shelf = Shelf(home, name)
    return list(read(shelf, stored(shelf)))


def locate(reference: str, home: Path) -> Path:
    """The file that a result's path, or NAME[@VERSION], stands for."""
    name, at, version = reference.partition("@")
    known = is_name(name) and versions(Shelf(home, name))
    if not known and os.path.isdir(reference):  # noqa: PTH112 - Path's raises on a long name
        raise InputError(
            f"{reference!r} is a folder, and {home} has no dataset of that name. Give a file from "
            "`mvce fit --out`, or the name under which `mvce run` stored a dataset."
        )
    if not known and (not is_name(name) or name.endswith(".json") or Path(reference).is_file()):
        return Path(reference)
    shelf = Shelf(home, name)
    numbers = stored(shelf)
    if not at:
        return path_of(shelf, numbers[-1])
    if version.isdecimal() and int(version) in numbers:
        return path_of(shelf, int(version))
    raise InputError(
        f"{name!r} has no version {version!r}. Its oldest is {numbers[0]}, and its newest "
        f"{numbers[-1]}."
    )


def resolve(reference: str, home: Path) -> Result:
    """The result in a file, or the stored one that NAME[@VERSION] stands for."""
    return load(locate(reference, home))
