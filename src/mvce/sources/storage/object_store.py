"""Source files in an object store, through pyarrow."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyarrow import fs

from mvce.base.errors import InputError, MvceError, SourceChanged
from mvce.sources.storage.base import Entry, changed, tag_of
from mvce.sources.storage.clients import locate
from mvce.sources.storage.faults import Denied, no_bucket, retried
from mvce.sources.storage.remote_file import RemoteFile

_TICK = 1.05  # a store gives times of writing in whole seconds


class ObjectStore:
    """S3, Google Cloud Storage or Azure. One listing of a folder answers for all under it."""

    def __init__(self) -> None:
        self._folders: dict[str, dict[str, Entry]] = {}

    def entry(self, path: str) -> Entry | None:
        parent, _, name = path.rpartition("/")
        if parent in self._folders:
            return self._folders[parent].get(f"{name}/") or self._folders[parent].get(name)
        try:
            info = _info(path)
        except Denied:  # a policy for all that is under a folder says nothing of the name itself
            with suppress(MvceError):
                if self.children(path):
                    return Entry(path)
            raise
        if info.type != fs.FileType.NotFound:
            return _entry(path, info)
        missing = False
        with suppress(MvceError):  # credentials may be good for some prefixes, and not the bucket
            missing = _info("/".join(path.split("/")[:3])).type == fs.FileType.NotFound
        if missing:
            raise no_bucket(path)
        return None

    def children(self, folder: str) -> list[Entry]:
        if folder not in self._folders:
            bucket, found = "/".join(folder.split("/")[:3]), {folder: dict[str, Entry]()}
            for info in _listed(folder, recursive=True):
                entry = _entry(f"{bucket}/{info.path.partition('/')[2]}", info)
                while entry.path.startswith(f"{folder}/") and entry.name:
                    # An object such as a//b goes under a, where it is seen and can be refused.
                    parent = re.sub(r"(/\.?)+$", "", entry.path.rpartition("/")[0])
                    name = entry.path[len(parent) + 1 :]
                    name += "" if entry.stamp else "/"  # a store allows both
                    found.setdefault(parent, {}).setdefault(name, entry)
                    entry = Entry(parent)
            self._folders.update(found)
        return sorted(self._folders[folder].values())

    def names(self, folder: str) -> list[str]:
        if folder in self._folders:
            return [entry.name for entry in self._folders[folder].values()]
        try:
            return [info.base_name for info in _listed(folder, recursive=False)]
        except (InputError, SourceChanged):
            return []

    @contextmanager
    def open(self, path: str, stamp: str, tag: str = "") -> Iterator[Any]:
        def opened() -> RemoteFile:
            store, key = locate(path)
            file = RemoteFile.of(store.open_input_file(key), path)
            if not stamp.startswith(f"{file.size()}-") or tag not in ("", tag_of(file)):
                raise changed(path)
            return file

        with retried(opened, path) as file:
            try:
                yield file
            except Exception as why:
                if isinstance(why, MvceError) and why is not file.requests.fault:
                    raise
                tag = tag_of(file)
                retried(opened, path).close()  # an object caught mid-change is not a bad file
                if file.requests.fault:
                    raise file.requests.fault from None
                raise


def _info(url: str) -> Any:
    def request() -> Any:
        store, key = locate(url)
        return store.get_file_info(key)

    return retried(request, url, "find")


def _listed(folder: str, *, recursive: bool) -> Any:
    def request() -> Any:
        store, key = locate(folder)
        return store.get_file_info(fs.FileSelector(key, True, recursive))

    return retried(request, folder, "list")


def _entry(url: str, info: Any) -> Entry:
    if info.type != fs.FileType.File:
        return Entry(url)
    written = (info.mtime_ns or 0) // 10**9  # a listing may give more digits than a HEAD
    return Entry(url, info.size, f"{info.size}-{written}", written + _TICK)
