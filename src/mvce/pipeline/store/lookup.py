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


def stored(store: DatasetStore) -> list[int]:
    """The versions of a dataset that a user has named, which must have some."""
    check_home(store.home)
    if numbers := store.results.versions():
        return numbers
    names = [
        name
        for name in dataset_names(store.home)
        if DatasetStore(store.home, name).results.versions()
    ]
    if not names:
        raise InputError(
            f"{store.home} has no results, for {store.name!r} or any other dataset. Store one "
            "with `mvce run`, or choose another home with --home."
        )
    hint = suggestion(store.name, names) or f" It has {', '.join(names[:20])}."
    raise InputError(f"{store.home} has no dataset {store.name!r}.{hint}")


def history(name: str, home: Home) -> list[Version]:
    """Every version of a dataset, oldest first."""
    store = DatasetStore(home, name)
    return list(store.results.read(stored(store)))


def locate(reference: str, home: Home) -> Located:
    """The result that a result's path, or NAME[@VERSION], stands for."""
    name, at, version = reference.partition("@")
    known = is_name(name) and DatasetStore(home, name).results.versions()
    if not known and os.path.isdir(reference):  # noqa: PTH112 - Path's raises on a long name
        raise InputError(
            f"{reference!r} is a folder, and {home} has no dataset of that name. Give a file from "
            "`mvce fit --out`, or the name under which `mvce run` stored a dataset."
        )
    if not known and (not is_name(name) or name.endswith(".json") or Path(reference).is_file()):
        return Located(load(Path(reference)), str(Path(reference)))
    store = DatasetStore(home, name)
    numbers = stored(store)
    if not at or (version.isdecimal() and int(version) in numbers):
        number = int(version) if at else numbers[-1]
        return Located(store.results.load(number), store.results.location(number), store)
    raise InputError(
        f"{name!r} has no version {version!r}. Its oldest is {numbers[0]}, and its newest "
        f"{numbers[-1]}."
    )


def resolve(reference: str, home: Home) -> Version:
    """The result in a file, or the stored one that NAME[@VERSION] stands for."""
    return locate(reference, home).result
