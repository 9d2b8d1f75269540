"""The home, a folder or a bucket: its layout, its format, and the names of datasets in it."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import cast

from mvce.base.errors import InputError
from mvce.base.io.atomic import sweep
from mvce.pipeline.store.backend import Backend, content_of
from mvce.pipeline.store.folder import FolderBackend
from mvce.pipeline.store.results import HELD, ResultStore
from mvce.pipeline.store.stamps import refuse_newer, stated_format
from mvce.sources.manifest import digest
from mvce.sources.storage.locations import absolute

Home = Path | str  # a folder, or a bucket's URL

FORMAT = 2  # a home stays at 1, which the earlier releases can use, until it has an incident
_MARKER = "home.json"
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")
_NAME = re.compile(r"\w([\w.-]*[\w-])?")
_LONGEST_NAME = 100  # in bytes, which leaves room in a file's name


def home_folder(given: str | os.PathLike[str] | None = None) -> Path:
    """The home that was given, or else $MVCE_HOME, or else ./.mvce. A URL stays text."""
    home = given or os.environ.get("MVCE_HOME") or ".mvce"
    if isinstance(home, str) and _URL.match(home):  # checked when used: argparse would quote it
        return Path(absolute(home)) if home.startswith("file:") else cast(Path, home)
    return Path(os.path.expanduser(home)).absolute()  # noqa: PTH111 - Path's raises on ~nobody


def backend_of(home: Home) -> Backend:
    """Where a home keeps its results, and all else that a run leaves for the next."""
    if url := _bucket_url(home):
        from mvce.pipeline.store.bucket import BucketBackend  # slow to import

        return BucketBackend(url)
    return FolderBackend(Path(home))


def local_folder(home: Home) -> Path:
    """Where this machine keeps a home's catalog, staged copies, locks and Prefect server."""
    if not (url := _bucket_url(home)):
        return Path(home)
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or ""
    cache = home_folder(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    return Path(cache, "mvce", f"{name_for([url])}-{digest(endpoint, url)[:16]}")


def _bucket_url(home: Home) -> str | None:
    """A home's URL, checked. The messages leave it out, since it may hold a secret."""
    if isinstance(home, Path):
        if re.search(r"(^|/)(s3a?|gs|az):/", home.as_posix()) and not home.exists():
            raise InputError("A path cannot hold a URL. Give the home as text: 's3://BUCKET/PATH'.")
        return None
    if not (scheme := _URL.match(home)):
        return None
    if scheme[1].lower() not in ("s3", "s3a"):
        raise InputError(f"A home cannot be in {scheme[1]}://. Give a folder, or s3://BUCKET/PATH.")
    url = absolute(home)
    if {"", ".", ".."} & set(url.split("/")[2:]):
        raise InputError(f"The home {url} has a part that is empty, '.' or '..'. Remove that part.")
    return url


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


def check_home(home: Home) -> None:
    """Refuse a home that this version cannot use. Nothing is written."""
    local, backend = local_folder(home), backend_of(home)
    nearest = next(folder for folder in (local, *local.absolute().parents) if folder.exists())
    if not nearest.is_dir():
        setting = "XDG_CACHE_HOME" if _bucket_url(home) else "--home"
        raise InputError(f"{nearest} is a file, and {setting} must name a folder.")
    refuse_newer(content_of(backend, _MARKER), backend.location(_MARKER), FORMAT)


def dataset_names(home: Home) -> list[str]:
    """The datasets that have results in a home, or have been ingested."""
    backend = backend_of(home)
    return sorted(filter(is_name, {*backend.folders("results"), *backend.folders("cache")}))


@dataclass(frozen=True)
class DatasetStore:
    """One dataset's places in a home."""

    home: Home
    name: str

    def __post_init__(self) -> None:
        check_name(self.name)

    @property
    def remote(self) -> bool:
        """Whether the home is in a bucket, where runs on other machines may race with this one."""
        return _bucket_url(self.home) is not None

    @property
    def backend(self) -> Backend:
        return backend_of(self.home)

    @cached_property
    def results(self) -> ResultStore:
        """The versions, which are the truth."""
        return ResultStore(self.backend, f"results/{self.name}", f"{self.cache_key}/newest")

    @property
    def told_key(self) -> str:
        """The file that says which incidents people have been told of. It is no cache."""
        return f"told/{self.name}/told.json"

    @property
    def cache_key(self) -> str:
        """The back end's folder of everything that can be computed again."""
        return f"cache/{self.name}"

    @property
    def cache(self) -> Path:
        """The part of that on this machine, which is all of it unless the home is remote."""
        return local_folder(self.home) / self.cache_key

    @property
    def staged(self) -> Path:
        return self.cache / "staged"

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
        """Be the dataset's only writer on this machine, and call `waiting` if that means a wait.

        The operating system holds the lock, and so lets it go however the process ends. A bucket
        has no lock to get stuck: there `ResultStore.add` lets one run claim each version.
        """
        from filelock import FileLock, Timeout  # slow to import, and readers take no lock

        self.check()
        self._mark()
        local = local_folder(self.home)
        lock = FileLock(local / "locks" / f"dataset-{self.name}")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            waiting()
            lock.acquire()
        try:
            results = local / "results" / self.name
            if not self.results.is_as_left():
                sweep(results, deep=False)
            sweep(results / HELD, deep=False)
            sweep(self.cache)
            yield
        finally:
            lock.release()

    def raise_format(self) -> None:
        """Make the earlier releases refuse the home, since they would let its held rows in."""
        if (stated_format(content_of(self.backend, _MARKER)) or 0) < FORMAT:
            with self.backend.writing(_MARKER, durable=True) as file:
                file.write(json.dumps({"format": FORMAT}).encode())

    def _mark(self) -> None:
        """State the home's format. In a bucket, see that the file cannot be created twice."""
        backend, marker = self.backend, json.dumps({"format": 1}).encode()
        if stated_format(content_of(backend, _MARKER)) is None:
            with backend.writing(_MARKER, durable=True) as file:
                file.write(marker)
        if self.remote and backend.create(_MARKER, marker):
            from mvce.pipeline.store.bucket import unconditional

            raise unconditional(str(self.home))
