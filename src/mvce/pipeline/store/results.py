"""A dataset's immutable versions. Which to add is `pipeline.versioning`.

A version exists once its JSON does. Its attached files are written first, under names that no other
writer can have, and the JSON names them. So neither a kill nor a race leaves half a version.
"""

import json
import logging
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from hashlib import file_digest
from io import BytesIO
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

from mvce.base.errors import InputError, MvceError
from mvce.pipeline.store.backend import Backend, content_of
from mvce.pipeline.store.stamps import refuse_newer
from mvce.results.groups import FORMAT
from mvce.results.loading import from_json
from mvce.results.version import Version

if TYPE_CHECKING:
    from mvce.monitor.guard.held import HeldRows

_VERSION = re.compile(r"([0-9]{6,})\.json")
_ATTACHED = re.compile(r"([0-9]{6,})\.[0-9a-f]{32}\.[\w.-]+")
_log = logging.getLogger(__name__)


class VersionTaken(MvceError):
    """Another run stored a version first. This one must start over from that."""


class ResultStore:
    """The versions of one dataset, in a folder or a bucket."""

    def __init__(self, backend: Backend, folder: str) -> None:
        self._backend, self._folder = backend, folder

    def stamps(self) -> dict[int, str]:
        """For each stored version, text that differs whenever its bytes may."""
        files = self._backend.files(self._folder).items()
        return {
            int(hit[1]): file.stamp for name, file in files if (hit := _VERSION.fullmatch(name))
        }

    def versions(self) -> list[int]:
        """The numbers of the stored versions, oldest first."""
        return sorted(self.stamps())

    def location(self, version: int) -> str:
        """Where a version is, for people."""
        return self._backend.location(self._key(version))

    def get(self, version: int) -> bytes | None:
        """A version's JSON, or None if it is gone."""
        return content_of(self._backend, self._key(version))

    def load(self, version: int) -> Version:
        """A version. Raises `InputError` if it is damaged, gone or too new."""
        return from_json(self.get(version) or b"", self.location(version))

    def readable(self, version: int) -> Version | None:
        """A version, or None if it is damaged, gone or too new."""
        return self._parsed(version, self.get(version))

    def read(self, versions: Iterable[int]) -> Iterator[Version]:
        """Some versions. A damaged one is passed over with a warning, and the others serve."""
        for version in versions:
            if result := self._parsed(version, text := self.get(version)):
                yield result
            elif text is not None:
                refuse_newer(text, where := self.location(version), FORMAT)
                _log.warning("%s is damaged, and was passed over. Restore it or delete it.", where)

    def latest(self) -> Version | None:
        """The newest version that can be read."""
        return next(self.read(reversed(self.versions())), None)

    def add(self, result: Version, attached: Mapping[str, Path | bytes] | None = None) -> None:
        """Store a version with its attached files, by name, whole or not at all.

        Raises `VersionTaken`, and leaves nothing, if that version or a later one is stored.
        """
        version = cast(int, result.version)
        writer = result.finished_at or uuid.uuid4().hex  # the same when one run tries again
        files = {
            name: self._upload(version, writer, name, what)
            for name, what in (attached or {}).items()
        }
        text, ours = result.to_json(), {entry["file"] for entry in files.values()}
        content = (json.dumps({**json.loads(text), "attached": files}) if files else text).encode()
        won = (
            version > max(self.versions(), default=0)  # a forgotten number is not free
            and self._backend.create(self._key(version), content)
        ) or self.get(version) == content  # the write went through, and its answer was lost
        with suppress(OSError, MvceError):  # what no version names does no harm
            rivals = {name for name, of in self._attached_files().items() if of == version} - ours
            self._delete(rivals if won else ours)
        if not won:
            raise VersionTaken(f"Another run has stored version {version} of {result.dataset}.")

    @contextmanager
    def attachment(self, version: int, name: str) -> Iterator[IO[bytes] | None]:
        """A version's attached file, checked and open. None if it was stored without one."""
        where = self.location(version)
        try:
            entry = json.loads(self.get(version) or b"").get("attached", {}).get(name)
            file, checksum = (entry["file"], entry["sha256"]) if entry else ("", "")
            if entry and not _ATTACHED.fullmatch(file):
                raise ValueError(file)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(f"{where} is damaged or gone. Restore it or delete it.") from None
        if not file:
            yield None
            return
        with self._backend.reading(key := f"{self._folder}/{file}") as opened:
            if opened is None or _checksum(opened) != checksum:
                raise InputError(
                    f"{self._backend.location(key)} is {'damaged' if opened else 'missing'}, and "
                    f"is part of version {version}. Restore it, or delete {where}."
                )
            yield opened

    def held(self, version: int) -> "HeldRows | None":
        """The rows that a version keeps out, if there are any."""
        from mvce.monitor.guard import held  # pyarrow is slow to load

        with self.attachment(version, held.FILE) as file:
            return held.HeldRows.read(file, self.location(version)) if file else None

    def delete(self, versions: Iterable[int] | None = None) -> None:
        """Delete some versions with their attached files, or every trace of all."""
        gone = self.versions() if versions is None else list(versions)
        self._backend.delete(map(self._key, gone))
        if versions is None:
            self._backend.clear(self._folder)
        else:  # the files of a later number may be those of a version that is being added
            kept, last = set(self.versions()), max(gone, default=0)
            files = self._attached_files().items()
            self._delete(name for name, of in files if of <= last and of not in kept)

    def _key(self, version: int) -> str:
        return f"{self._folder}/{version:06}.json"

    def _parsed(self, version: int, text: bytes | None) -> Version | None:
        try:
            return from_json(text or b"", self.location(version))
        except InputError:
            return None

    def _upload(
        self, version: int, writer: str, name: str, content: Path | bytes
    ) -> dict[str, str]:
        file = f"{version:06}.{uuid.uuid5(uuid.NAMESPACE_URL, writer).hex}.{name}"
        if not _ATTACHED.fullmatch(file):
            raise ValueError(f"{name!r} cannot name an attached file")
        with (
            BytesIO(content) if isinstance(content, bytes) else content.open("rb") as source,
            self._backend.writing(f"{self._folder}/{file}", durable=True) as target,
        ):
            checksum = _checksum(source)
            shutil.copyfileobj(source, target)
        return {"file": file, "sha256": checksum}

    def _attached_files(self) -> dict[str, int]:
        """The version of each, whether or not that version names it."""
        names = self._backend.files(self._folder)
        return {name: int(hit[1]) for name in names if (hit := _ATTACHED.fullmatch(name))}

    def _delete(self, names: Iterable[str]) -> None:
        self._backend.delete(f"{self._folder}/{name}" for name in names)


def _checksum(file: Any) -> str:
    """That of a whole file, which is left at its start."""
    checksum = file_digest(file, "sha256").hexdigest()
    file.seek(0)
    return checksum
