"""A dataset's ledger of incidents and its held rows, as a home stores them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from mvce.base.errors import InputError, MvceError
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.guard.ledger import ENDED, OPEN, WATCHES, Ledger, Watches
from mvce.pipeline.store import inherited
from mvce.pipeline.store.backend import content_of
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.results import Attached, Entries
from mvce.results.version import Version

_NONE_INHERITED = "no-older-incidents"  # a file in the cache, which spares reading every version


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
    def _found(self) -> tuple[Ledger, list[HeldRows]]:
        """The ledger, and the held rows that an earlier release stored in its own way."""
        version, entries = self.version, self.entries
        if OPEN not in entries:
            guarded = version and (version.options.get("guard") or version.rows_held)
            marked = content_of(self.store.backend, self._marker) is not None
            if not self.number or (marked and self.is_sound and not guarded):
                return Ledger(), []
            entries = self.store.results.salvaged(self.number)  # `forget` may have stored them
            if OPEN not in entries or not entries[OPEN]["file"].startswith(f"{self.number:06}."):
                return inherited.ledger_of(self.store, self.number)
        files = {
            name: self.store.results.attachment(entries[name], self.number)
            for name in (OPEN, ENDED)
        }
        return Ledger.from_files(files, self.store.results.location(self.number)), []

    @property
    def ledger(self) -> Ledger:
        return self._found[0]

    def watches(self) -> Watches | None:
        entry, results = self.entries.get(WATCHES), self.store.results
        if not entry or not entry["file"].startswith(f"{self.number:06}."):
            return None
        return Watches.from_bytes(
            results.attachment(entry, self.number), results.location(self.number)
        )

    def held_rows(self, cases: Sequence[Case], *, whole: bool = True) -> Iterator[HeldRows]:
        """The stored rows of some cases, among others. If `whole`, none of them may be missing."""
        wanted, results = {case.id: case.rows for case in cases if case.rows}, self.store.results
        first = min((case.version or 1 for case in cases if case.rows), default=self.number + 1)
        names = results.held_files(first, self.number) if wanted else []
        stored = (HeldRows.from_bytes(results.held_file(name), name) for name in names)
        for some in (self._found[1], stored):
            for rows in some:
                for id_ in set(rows.incidents.tolist()):
                    wanted.pop(id_, None)
                yield rows
        if wanted and whole:
            raise InputError(
                f"The held rows of {self.store.name} are missing from the folder held beside "
                f"{results.location(self.number)}. Restore them."
            )

    def unstored(self) -> list[bytes]:
        """The held rows of an earlier release, for the next version to store in today's way."""
        return [rows.to_bytes() for rows in self._found[1]]

    def keep_inherited(self) -> None:
        """Store the incidents of an earlier release's versions, before those are deleted."""
        if (
            OPEN not in self.entries
            and self.ledger.cases
            and self.ledger.origin == inherited.ORIGIN
        ):
            self.store.raise_format()
            attached = Attached(self.ledger.to_files(), held=self.unstored())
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


def untold(store: DatasetStore, ledger: Ledger) -> list[tuple[Case, bool]]:
    """What people have yet to hear: each case, and whether that is of its end or of its start."""
    last, waiting = (
        ledger.inherited,
        {c.id for c in ledger.incidents if c.id <= ledger.inherited and c.state == "open"},
    )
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
