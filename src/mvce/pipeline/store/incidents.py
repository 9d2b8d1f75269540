"""A dataset's ledger of incidents and its held rows, as a home stores them."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvce.base.errors import InputError, MvceError
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.held import FILE, HeldRows
from mvce.monitor.guard.ledger import ENDED, OPEN, WATCHES, Ledger, Watches
from mvce.pipeline.store import inherited
from mvce.pipeline.store.backend import content_of
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.results import Attached, Entries
from mvce.results.version import Version

_NONE_INHERITED = "no-older-incidents"  # a file in the cache, which spares listing every version
_FIRST_FILES = 100  # of held rows, among which a reader that does not need them all looks


@dataclass(frozen=True)
class StoredLedger:
    """As of one version. Each part is read when it is first asked for."""

    store: DatasetStore
    version: Version | None  # the newest up to `number` that can be read
    number: int  # which is later if versions are damaged, whose files then still count

    @staticmethod
    def newest(store: DatasetStore) -> "StoredLedger":
        version, following = store.results.newest()
        return StoredLedger(store, version, following - 1)

    @property
    def is_sound(self) -> bool:
        return (self.version.version if self.version else 0) == self.number

    @cached_property
    def entries(self) -> Entries:
        if not self.number:
            return {}
        results = self.store.results
        return results.entries(self.number) if self.is_sound else results.salvaged(self.number)

    @cached_property
    def _found(self) -> tuple[Ledger, list[HeldRows] | None]:
        """The ledger, and the held rows if they are still stored as the second release did it."""
        version, entries, results = self.version, self.entries, self.store.results
        if not (self.is_sound and OPEN in entries):
            guarded = version and (version.options.get("guard") or version.rows_held)
            marked = content_of(self.store.backend, self._marker) is not None
            if not self.number or (marked and self.is_sound and not guarded):
                return Ledger(), None
            entries = results.salvaged(self.number)  # `keep_inherited` may have stored them
            since = self.number if self.is_sound else _written_by(entries.get(FILE))
            if not ({OPEN, ENDED} <= entries.keys() and _written_by(entries[OPEN]) >= since):
                if FILE not in entries and not (version and version.rows_held):
                    return Ledger(), None
                return inherited.ledger_of(self.store, self.number)
        files = {name: results.attachment(entries[name], self.number) for name in (OPEN, ENDED)}
        return Ledger.from_files(files, results.location(self.number)), None

    @property
    def ledger(self) -> Ledger:
        return self._found[0]

    def held_counts(self) -> dict[int, int]:
        """`Ledger.held`, without reading the incidents that have ended."""
        if OPEN not in self.entries:
            return {}
        still = json.loads(self.store.results.attachment(self.entries[OPEN], self.number))
        return {int(id_): rows for id_, rows in still["held"].items()}

    def watches(self) -> Watches | None:
        entry, results = self.entries.get(WATCHES), self.store.results
        if not entry or not (self.is_sound or _written_by(entry) == self.number):
            return None
        content = results.attachment(entry, self.number)
        return Watches.from_bytes(content, results.location(self.number))

    def held_rows(self, cases: Sequence[Case], *, whole: bool = True) -> Iterator[HeldRows]:
        """The stored rows of some cases, among others. If `whole`, none of them may be missing."""
        wanted, results = {case.id for case in cases if case.rows}, self.store.results
        parts: Iterable[HeldRows] | None = self._found[1]
        if wanted and parts is None:
            first = min(case.version or 1 for case in cases if case.rows)
            names = results.held_files(first, self.number, None if whole else _FIRST_FILES)
            parts = (HeldRows.from_bytes(results.held_file(name), name) for name in names)
        for rows in parts or ():
            wanted -= set(np.unique(rows.incidents).tolist())
            yield rows
        if wanted and whole:
            raise InputError(
                f"The held rows of {self.store.name} are missing from the folder held beside "
                f"{results.location(self.number)}. Restore them."
            )

    def keep_inherited(self) -> None:
        """Store the second release's incidents in today's way, so that they outlive its versions.

        They count once the ledger is there, which is written last. A second try adds no file.
        """
        if self.is_sound and OPEN in self.entries:
            return
        ledger, rows = self._found
        if ledger.cases and rows is not None:
            self.store.raise_format()
            attached = Attached(ledger.to_files(), held=[some.to_bytes() for some in rows])
            self.store.results.attach(self.number, attached, inherited.ORIGIN)

    def note_none_inherited(self) -> None:
        backend = self.store.backend
        with suppress(OSError, MvceError):
            if not self.ledger.cases and content_of(backend, self._marker) is None:
                with backend.writing(self._marker, durable=False) as file:
                    file.write(b"\n")

    @property
    def _marker(self) -> str:
        return f"{self.store.cache_key}/{_NONE_INHERITED}"


def _written_by(entry: Mapping[str, str] | None) -> int:
    """The version that wrote an attached file, or 0 if there is none."""
    return int(entry["file"].partition(".")[0]) if entry else 0


def untold(store: DatasetStore, ledger: Ledger) -> list[tuple[Case, bool]]:
    """What people have yet to hear: each case, and whether that is of its end or of its start."""
    last = ledger.inherited
    waiting = {case.id for case in ledger.incidents if case.id <= last and case.state == "open"}
    with suppress(ValueError, TypeError, KeyError):  # then they hear it again, under the same id
        told = json.loads(content_of(store.backend, store.told_key) or b"")
        if told["origin"] == ledger.origin:
            last, waiting = int(told["raised"]), set(told["open"])
    news = []
    for case in ledger.incidents:
        if case.id > last:
            news.append((case, False))
        if case.state != "open" and (case.id > last or case.id in waiting):
            news.append((case, True))
    return news


def note_told(store: DatasetStore, ledger: Ledger) -> None:
    """The server has all the news. The file is written over, so no role needs to delete."""
    told = {
        "format": 1,
        "origin": ledger.origin,
        "raised": max((case.id for case in ledger.incidents), default=0),
        "open": [case.id for case in ledger.incidents if case.state == "open"],
    }
    with store.backend.writing(store.told_key, durable=True) as file:
        file.write(json.dumps(told).encode())
