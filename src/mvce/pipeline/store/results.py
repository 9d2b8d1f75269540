"""A dataset's immutable versions. Which to add is `pipeline.versioning`.

A version exists once its JSON does. Its attached files are written first, under names that no other
writer can have, and the JSON names them. So neither a kill nor a race leaves half a version.
"""

import json
import logging
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, cast

from mvce.base.errors import InputError, MvceError
from mvce.pipeline.store.backend import content_of
from mvce.pipeline.store.numbers import VersionNumbers, name_after, numbers_in
from mvce.pipeline.store.stamps import refuse_newer
from mvce.results.groups import FORMAT
from mvce.results.loading import from_json
from mvce.results.version import Version

Entries = Mapping[str, Mapping[str, str]]  # by name, the "file" and "sha256" of each attachment

_ATTACHED = re.compile(r"([0-9]{6,})\.([0-9a-f]{32})\.([\w.-]+)")
SHARED = ("open.ledger", "ended.ledger")  # a later version may name the same file for one of these
HELD = "held"  # the folder of the held rows, which outlive the versions that wrote them
_VOID = "void"  # a file of this name disowns the held rows of the writer whose mark it has
_untidy = suppress(OSError, MvceError)  # a file that no version names does no harm
_log = logging.getLogger(__name__)


class VersionTaken(MvceError):
    """Another run stored a version first. This one must start over from that."""


class Attached(NamedTuple):
    """The files that go with a new version."""

    files: Mapping[str, bytes]  # by name
    earlier: Entries = MappingProxyType({})  # the last version's, which serve if they are the same
    held: Sequence[Path | bytes] = ()  # the rows that it is the first to hold


class ResultStore(VersionNumbers):
    """The versions of one dataset, in a folder or a bucket."""

    @property
    def _held(self) -> str:
        return f"{self._folder}/{HELD}"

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

    def newest(self) -> tuple[Version | None, int]:
        """The newest version that can be read, and the number of the next, as of one moment."""
        if not (numbers := self.recent()):
            return None, 1
        found = next(self.read(numbers), None)
        older = () if found else (number for number in self.versions()[::-1] if number < numbers[0])
        return found or next(self.read(older), None), numbers[0] + 1

    def latest(self) -> Version | None:
        """The newest version that can be read."""
        return self.newest()[0]

    def add(self, result: Version, attached: Attached | None = None) -> None:
        """Store a version with its attached files, whole or not at all.

        Raises `VersionTaken`, and leaves nothing, if that version or a later one is stored.
        """
        version = cast(int, result.version)
        is_next = self.is_as_left() and self.recent() == [version - 1]  # and no run was killed
        files, ours = self.attach(version, attached or Attached({}), result.finished_at)
        text = result.to_json()
        content = (f'{text[:-1]}, "attached": {json.dumps(files)}}}' if files else text).encode()
        listed = [] if is_next else self._backend.names(self._folder, name_after(version - 1))
        won = (
            not numbers_in(listed, version - 1)  # a forgotten number is not free
            and self._backend.create(self._key(version), content)
        ) or self.get(version) == content  # the write went through, and its answer was lost
        with _untidy:
            held = self._backend.names(self._held, name_after(version - 1)) if won else []
            rivals = {
                f"{folder}/{name}"
                for folder, names in ((self._folder, listed), (self._held, held))
                for name, of in _versions_of(names).items()
                if of == version
            }
            self._disown(rivals - ours if won else ours)
        if not won:
            raise VersionTaken(f"Another run has stored version {version} of {result.dataset}.")
        self._mark(version)

    def attach(
        self, version: int, attached: Attached, writer: str | None
    ) -> tuple[dict[str, Mapping[str, str]], set[str]]:
        """Write a version's files. Returns their entries for its JSON, and the keys written.

        One `writer` always gives the same bytes the same name, so a second attempt adds nothing.
        """
        mark = sha256((writer or uuid.uuid4().hex).encode()).hexdigest()[:16]
        entries: dict[str, Mapping[str, str]] = {}
        written = set()

        def write(folder: str, name: str, content: bytes) -> dict[str, str]:
            checksum = sha256(content).hexdigest()
            file = f"{version:06}.{mark}{checksum[:16]}.{name}"
            if not _ATTACHED.fullmatch(file):
                raise ValueError(f"{name!r} cannot name an attached file")
            with self._backend.writing(key := f"{folder}/{file}", durable=True) as target:
                target.write(content)
            written.add(key)
            return {"file": file, "sha256": checksum}

        for part, rows in enumerate(attached.held):
            content = rows if isinstance(rows, bytes) else rows.read_bytes()
            write(self._held, f"{part:04}.parquet", content)
        for name, content in attached.files.items():
            old = attached.earlier.get(name) if name in SHARED else None
            same = old and old["sha256"] == sha256(content).hexdigest()
            entries[name] = old if old and same else write(self._folder, name, content)
        return entries, written

    def entries(self, version: int) -> Entries:
        """What a version's JSON says of its attached files."""
        text = self.get(version) or b""
        try:
            try:  # we write them last, which spares parsing the ellipsoids
                found = json.loads(b"{" + text[text.rindex(b'"attached": {"') :])["attached"]
            except ValueError:
                found = json.loads(text).get("attached", {}) if b'"attached"' in text else {}
            if not all(_ATTACHED.fullmatch(e["file"]) and e["sha256"] for e in found.values()):
                raise ValueError(found)
        except (ValueError, TypeError, KeyError, AttributeError):
            where = self.location(version)
            raise InputError(f"{where} is damaged or gone. Restore it or delete it.") from None
        return cast(Entries, found)

    def salvaged(self, version: int) -> Entries:
        """The newest file of each name up to a version, for when its JSON cannot say which."""
        entries = {}
        for file, of in sorted(self._attached_files().items(), key=lambda item: item[1]):
            if of <= version and (hit := _ATTACHED.fullmatch(file)):
                entries[hit[3]] = {"file": file, "sha256": hit[2][16:]}
        return entries

    def having(self, name: str) -> set[int]:
        """The versions that have an attached file of some name."""
        return {of for file, of in self._attached_files().items() if file.endswith(f".{name}")}

    def is_whole(self, version: int) -> bool:
        """Whether a version and its attached files can all be read."""
        with suppress(InputError):
            self.load(version)
            for entry in self.entries(version).values():
                self.attachment(entry, version)
            return True
        return False

    def attachment(self, entry: Mapping[str, str], version: int) -> bytes:
        """An attached file of a version, checked against as much of a checksum as its entry has."""
        key = f"{self._folder}/{entry['file']}"
        remedy = f"is part of version {version}. Restore it, or delete {self.location(version)}"
        return self._checked(key, entry["sha256"], remedy)

    def held_files(self, first: int, last: int, most: int | None = None) -> list[str]:
        """The files of the rows that some versions were the first to hold, oldest first.

        With `most`, any after the first so many may be left out.
        """
        files = _versions_of(self._backend.names(self._held, name_after(first - 1), most))
        void = {_writer_of(name) for name in files if name.endswith(_VOID)}
        ours = (n for n, of in files.items() if first <= of <= last and _writer_of(n) not in void)
        return sorted(ours, key=lambda name: (files[name], name.split(".")[2]))

    def held_file(self, name: str) -> bytes:
        remedy = "has rows that the guard holds. Restore it"
        return self._checked(f"{self._held}/{name}", name.split(".")[1][16:], remedy)

    def delete(self, versions: Iterable[int] | None = None) -> None:
        """Delete some of the oldest versions with the files that only they need, or every trace."""
        gone = self.versions() if versions is None else list(versions)
        self._backend.delete(map(self._key, gone))
        if versions is None:
            self._backend.clear(self._folder)
        elif gone:  # the files of a later number may be those of a version that is being added
            names, last = self._backend.names(self._folder), max(gone)
            files, kept = _versions_of(names), set(numbers_in(names))
            following = min((number for number in kept if number > last), default=last)
            try:
                needed = self.entries(following)
            except InputError:
                needed = {n: e for n, e in self.salvaged(following).items() if n in SHARED}
            spare = {name for name, of in files.items() if of <= last and of not in kept}
            spare -= {entry["file"] for entry in needed.values()}
            self._backend.delete(f"{self._folder}/{name}" for name in sorted(spare))

    def _disown(self, keys: set[str]) -> None:
        """Delete the files of runs that stored no version.

        No version names its held rows, so a role that may not delete says that they do not count.
        """
        try:
            self._backend.delete(keys)
        except (OSError, MvceError):
            held = (key.rpartition("/") for key in keys)
            for writer in {_writer_of(name) for folder, _, name in held if folder == self._held}:
                with self._backend.writing(f"{self._held}/{writer}{0:016}.{_VOID}", durable=True):
                    pass

    def _checked(self, key: str, checksum: str, remedy: str) -> bytes:
        content = content_of(self._backend, key)
        if content is None or not sha256(content).hexdigest().startswith(checksum):
            state = "missing" if content is None else "damaged"
            raise InputError(f"{self._backend.location(key)} is {state}, and {remedy}.")
        return content

    def _parsed(self, version: int, text: bytes | None) -> Version | None:
        try:
            return from_json(text or b"", self.location(version))
        except InputError:
            return None

    def _attached_files(self) -> dict[str, int]:
        return _versions_of(self._backend.names(self._folder))


def _versions_of(names: Iterable[str]) -> dict[str, int]:
    """For each attached file among some, its version, whether or not that version names it."""
    return {name: int(hit[1]) for name in names if (hit := _ATTACHED.fullmatch(name))}


def _writer_of(name: str) -> str:
    """The start of an attached file's name: its version, and the mark of the run that wrote it."""
    return name[: name.index(".") + 17]
