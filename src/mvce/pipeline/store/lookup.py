"""From what a user types, such as NAME@VERSION, to stored results."""

import os
from pathlib import Path
from typing import NamedTuple

from mvce.base.errors import InputError, suggestion
from mvce.pipeline.store.home import DatasetStore, Home, check_home, dataset_names, is_name
from mvce.results.loading import load
from mvce.results.version import Version


class Located(NamedTuple):
    """A result, and where it was found."""

    result: Version
    location: str  # its path or URL
    store: DatasetStore | None = None  # if it was found by name


def require_versions(store: DatasetStore) -> int:
    """The newest version of a dataset that a user has named, which must have one."""
    check_home(store.home)
    if numbers := store.results.recent():
        return numbers[0]
    names = [
        name
        for name in dataset_names(store.home)
        if DatasetStore(store.home, name).results.recent()
    ]
    if not names:
        raise InputError(
            f"{store.home} has no results, for {store.name!r} or any other dataset. Store one "
            "with `mvce run`, or choose another home with --home."
        )
    hint = suggestion(store.name, names) or f" It has {', '.join(names[:20])}."
    raise InputError(f"{store.home} has no dataset {store.name!r}.{hint}")


def newest_of(store: DatasetStore) -> Version:
    return store.results.load(require_versions(store))


def history(name: str, home: Home) -> list[Version]:
    """Every version of a dataset, oldest first."""
    store = DatasetStore(home, name)
    require_versions(store)
    return list(store.results.read(store.results.versions()))


def locate(reference: str, home: Home) -> Located:
    """The result that a result's path, or NAME[@VERSION], stands for."""
    name, at, version = reference.partition("@")
    store = DatasetStore(home, name) if is_name(name) else None
    known = store and store.results.recent()
    if not known and os.path.isdir(reference):  # noqa: PTH112 - Path's raises on a long name
        raise InputError(
            f"{reference!r} is a folder, and {home} has no dataset of that name. Give a file from "
            "`mvce fit --out`, or the name under which `mvce run` stored a dataset."
        )
    if not known and (not is_name(name) or name.endswith(".json") or Path(reference).is_file()):
        return Located(load(Path(reference)), str(Path(reference)))
    store = store or DatasetStore(home, name)
    newest = require_versions(store)
    number = newest if not at else int(version) if version.isdecimal() and len(version) < 19 else 0
    if not at or store.results.get(number) is not None:
        return Located(store.results.load(number), store.results.location(number), store)
    numbers = store.results.versions()
    raise InputError(
        f"{name!r} has no version {version!r}. Its oldest is {numbers[0]}, and its newest "
        f"{numbers[-1]}."
    )


def resolve(reference: str, home: Home) -> Version:
    """The result in a file, or the stored one that NAME[@VERSION] stands for."""
    return locate(reference, home).result
