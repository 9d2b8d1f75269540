"""The home folder: its layout, its format, and the names of datasets in it."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from mvce.errors import InputError
from mvce.io.atomic import replacing, sweep
from mvce.store.results import FolderResultStore, ResultStore
from mvce.store.stamps import read_if_there, refuse_newer, stated_format

FORMAT = 1
_MARKER = "home.json"
_NAME = re.compile(r"\w([\w.-]*[\w-])?")
_LONGEST_NAME = 100  # in bytes, which leaves room in a file's name


def home_folder(given: str | os.PathLike[str] | None = None) -> Path:
    """The folder that was given, or else $MVCE_HOME, or else ./.mvce."""
    folder = given or os.environ.get("MVCE_HOME") or ".mvce"
    return Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111 - Path's raises on ~nobody


def check_name(name: str) -> str:
    """The name, if it can be a dataset's. It becomes a folder, and part of a view's name."""
    if not (isinstance(name, str) and is_name(name)):
        near = name_for([str(name).partition("@")[0]])  # a source or a version, given by mistake
        raise InputError(
            f"{name!r} cannot name a dataset. Use up to {_LONGEST_NAME} letters, digits, '_', '-' "
            f"and '.', with no '-' first and no '.' at either end, such as {near!r}."
        )
    return name


def is_name(text: str) -> bool:
    return bool(_NAME.fullmatch(text)) and len(text.encode()) <= _LONGEST_NAME


def name_for(sources: Sequence[str]) -> str:
    """A dataset's default name: its source's last part before any wildcard, less the extension.

    Several sources go by the folder that they share, which lasts as the files in it come and go.
    """
    levels = zip(*(source.split("/") for source in sources), strict=False)
    source = "/".join(level[0] for level in takewhile(lambda level: len(set(level)) == 1, levels))
    parts = re.split(r"[/\\]+", source.rstrip("/\\"))
    plain = next((at for at, part in enumerate(parts) if re.search(r"[*?\[]", part)), None)
    last = parts[-1] if plain is None or Path(source).exists() else parts[plain - 1]
    stem = re.sub(r"(?<=.)\.[A-Za-z]\w*(\.gz)?$", "", last)
    short = re.sub(r"[^\w.-]+", "-", stem).encode()[:_LONGEST_NAME].decode(errors="ignore")
    return short.strip(".-") or "dataset"


def check_home(home: Path) -> None:
    """Refuse a home folder that this version cannot use. Nothing is written."""
    nearest = next(folder for folder in (home, *home.absolute().parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and --home must name a folder.")
    refuse_newer(read_if_there(home / _MARKER), home / _MARKER, FORMAT)


def dataset_names(home: Path) -> list[str]:
    """The datasets that have results in a home folder, or have been ingested."""
    folders = [*home.glob("results/*/"), *home.glob("cache/*/")]
    return sorted({folder.name for folder in folders if is_name(folder.name)})


@dataclass(frozen=True)
class DatasetStore:
    """One dataset's places in a home folder."""

    home: Path
    name: str

    def __post_init__(self) -> None:
        check_name(self.name)

    @property
    def results(self) -> ResultStore:
        """The versions, which are the truth."""
        return FolderResultStore(self.home / "results" / self.name)

    @property
    def cache(self) -> Path:
        """The folder of everything that can be computed again."""
        return self.home / "cache" / self.name

    def check(self) -> None:
        """Refuse to go on if writing here could do harm. Nothing is written."""
        check_home(self.home)
        for other in dataset_names(self.home):
            if other != self.name and other.casefold() == self.name.casefold():
                raise InputError(
                    f"{self.home} has a dataset {other!r}, and SQL cannot tell {self.name!r} from "
                    "it. Use that name, or another."
                )

    @contextmanager
    def locked(self, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Be the dataset's only writer, and call `waiting` if that means a wait.

        The operating system holds the lock, and so lets it go however the process ends.
        """
        from filelock import FileLock, Timeout  # slow to import, and readers take no lock

        self.check()
        if stated_format(read_if_there(self.home / _MARKER)) is None:
            with replacing(self.home / _MARKER, durable=True) as file:
                file.write(json.dumps({"format": FORMAT}).encode())
        lock = FileLock(self.home / "locks" / f"dataset-{self.name}")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            waiting()
            lock.acquire()
        try:
            sweep(self.home / "results" / self.name)
            sweep(self.cache)
            yield
        finally:
            lock.release()
