"""catalog.duckdb: a local index of the home, which is opened briefly and rebuilt when lost.

There is one way to write to it, `catch_up`, which makes it agree with the home. So a run that
finds it busy, or is killed, leaves nothing to remember.
"""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import duckdb
from filelock import FileLock

from mvce.base.errors import InputError, MvceError
from mvce.base.io.sql import connect, identifier, literal, said
from mvce.monitor.guard.held import HeldRows
from mvce.pipeline.store import catalog_schema, inherited, manifest
from mvce.pipeline.store.catalog_columns import Inserter, Records, Shared, held_rows
from mvce.pipeline.store.catalog_schema import (
    ADDED,
    FORMAT_2,
    NEW_IN_3,
    NEW_TABLES,
    OF_DATASETS,
    OF_LEDGERS,
    OF_VERSIONS,
    OLD_HELD,
)
from mvce.pipeline.store.catalog_view import view_name, view_query
from mvce.pipeline.store.home import DatasetStore, Home, dataset_names, local_folder
from mvce.pipeline.store.incidents import StoredLedger
from mvce.pipeline.store.stamps import file_stamp
from mvce.results.version import Version
from mvce.sources.storage import is_remote

_TABLES = {**OF_VERSIONS, **OF_LEDGERS, **OF_DATASETS}
_RECENT = 20  # versions, whose files are compared with the catalog at each update
_MOST_ADDED = 500  # versions of a dataset, by an update that is not thorough
_MEMORY = 2**27  # bytes for DuckDB, which would otherwise keep all that it has written
_SPARE_ROWS = 50  # deleted rows of a table, which are not worth writing it anew
_BUSY = re.compile(
    "set lock on file|already open|different configuration|file handle conflict", re.I
)
_NO_FAULT_OF_THE_FILE = re.compile(
    "no space left|quota|too large|permission denied|read-only|too many open", re.I
)
_OUT_OF_MEMORY = re.compile("out of memory|could not allocate|failed to (pin|allocate)", re.I)
_log = logging.getLogger(__name__)


def path_of(home: Home) -> Path:
    return local_folder(home) / "catalog.duckdb"


def keep_up(
    store: DatasetStore,
    added: Version | None = None,
    *,
    quiet: bool = False,
    thorough: bool = False,
) -> None:
    """`catch_up` after a change. A throw-away worker is spared the download of every version."""
    if not store.remote or path_of(store.home).exists():
        catch_up(store.home, added, quiet=quiet, thorough=thorough)


def catch_up(
    home: Home, added: Version | None = None, *, quiet: bool = False, thorough: bool = True
) -> bool:
    """Make the catalog agree with the home, and return whether that could be done now.

    Unless it is `thorough`, it looks only at the newest versions, so that its cost does not grow
    with their number. `added` is a version that has just been stored, and need not be read.
    """
    path = path_of(home)
    try:
        with FileLock(path.parent / "locks" / "catalog"):  # DuckDB's own lock does not wait
            try:
                _update(home, added, thorough, _MEMORY)
            except duckdb.Error as why:
                if not _OUT_OF_MEMORY.search(str(why)):  # as it may be for a very wide matrix
                    if _BUSY.search(str(why)) or _NO_FAULT_OF_THE_FILE.search(str(why)):
                        raise
                    _set_aside(path)
                _update(home, added, thorough, None)
    except (duckdb.Error, OSError, MvceError) as why:
        if not quiet:
            cause = "another process has it open" if _BUSY.search(str(why)) else said(why)
            _log.warning(
                "The catalog %s was not updated: %s. Every result is stored all the same. Once "
                "that is mended, the next `mvce run` or `mvce history` brings it up to date.",
                *(path, cause),
            )
        return False
    return True


def _set_aside(path: Path) -> None:
    """The old file is kept, since a user may have put tables of their own in it."""
    names = (f"{path.name}.damaged{f'-{number}' * (number > 1)}" for number in count(1))
    aside = next(other for other in map(path.with_name, names) if not other.exists())
    _log.warning("Rebuilding the catalog, which was damaged. The old file is now %s.", aside)
    with suppress(FileNotFoundError):
        path.replace(aside)
    path.with_name(f"{path.name}.wal").unlink(missing_ok=True)


def _update(home: Home, added: Version | None, thorough: bool, memory: int | None) -> None:
    path = path_of(home)
    seal = path.parent / "cache" / ".catalog"  # no dataset's name starts with a dot
    touched = not (seal.exists() and seal.read_bytes() == file_stamp(path).encode())
    with connect(path=path) as db:
        if memory:
            spill = literal(str(path.with_name(f"{path.name}.tmp")))
            db.execute(f"SET temp_directory = {spill}; SET memory_limit = '{memory}B'")
            db.execute("SET threads = 1")
        _prepare(db, verify=touched)
        names = dataset_names(home)
        query = "SELECT dataset, min(version), max(version) FROM runs GROUP BY ALL"
        spans = {name: (first, last) for name, first, last in db.execute(query).fetchall()}
        for name in sorted({*names, *spans}):
            index = _Index(db, DatasetStore(home, name), added, *spans.get(name, (0, 0)))
            index.update(thorough, distrust=touched)
        _index_datasets(db, [DatasetStore(home, name) for name in names])
        _reclaim(db)
    seal.parent.mkdir(exist_ok=True)
    seal.write_text(file_stamp(path))


def _prepare(db: duckdb.DuckDBPyConnection, verify: bool) -> None:
    """Create the tables in a new file. In one that another has written to, read every value."""
    present = {name for (name,) in db.execute("SELECT table_name FROM duckdb_tables()").fetchall()}
    first = {
        name: kinds for name, kinds in {**FORMAT_2, **OF_DATASETS}.items() if name not in NEW_TABLES
    }
    if not present & {"catalog_format", *first}:
        db.begin()
        db.execute("CREATE TABLE catalog_format AS SELECT 1 AS format")
        for table, columns in first.items():
            _create(db, table, columns)
        db.commit()
    for (found,) in db.execute("SELECT format::INTEGER FROM catalog_format").fetchall():
        if found and found > catalog_schema.FORMAT:
            raise MvceError(f"it has format {found}, from a newer mvce. Upgrade mvce, or delete it")
        if found == 1:
            _to_format_2(db)
        if found in (1, 2):
            _to_format_3(db)
    for table, columns in _TABLES.items() if verify else ():
        db.execute(
            f"SELECT max(hash({', '.join(map(identifier, columns))})) FROM {table}"
        ).fetchall()


def _create(db: duckdb.DuckDBPyConnection, table: str, columns: Mapping[str, str]) -> None:
    listed = ", ".join(f"{identifier(name)} {kind}" for name, kind in columns.items())
    db.execute(f"CREATE TABLE {table} ({listed})")


def _require_names(db: duckdb.DuckDBPyConnection, wanted: Set[str]) -> None:
    names = "SELECT lower(table_name) FROM information_schema.tables WHERE table_schema = 'main'"
    if taken := wanted & {name for (name,) in db.execute(names).fetchall()}:
        raise MvceError(f"mvce needs the name of your table or view {min(taken)!r}. Rename it")


def _to_format_2(db: duckdb.DuckDBPyConnection) -> None:
    """Each migration is made in place, so that a user's own tables stay."""
    _require_names(db, NEW_TABLES)
    db.begin()
    for table, columns in ADDED.items():
        if table in NEW_TABLES:
            _create(db, table, columns)
            continue
        for name, kind in columns.items():
            db.execute(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {identifier(name)} {kind}")
    db.execute("UPDATE runs SET rows_held = 0, learning = false")
    db.execute("UPDATE catalog_format SET format = 2")
    db.commit()


def _to_format_3(db: duckdb.DuckDBPyConnection) -> None:
    _require_names(db, {OLD_HELD, *NEW_IN_3})
    db.begin()
    db.execute(f"ALTER TABLE held RENAME TO {OLD_HELD}")
    for name, kind in catalog_schema.STRETCH.items():
        db.execute(f"ALTER TABLE incidents ADD COLUMN IF NOT EXISTS {identifier(name)} {kind}")
    for table, columns in NEW_IN_3.items():
        _create(db, table, columns)
    db.execute(f"CREATE VIEW held AS {catalog_schema.HELD_VIEW}")
    db.execute("UPDATE catalog_format SET format = 3")
    db.commit()


@dataclass(frozen=True)
class _Index:
    """One dataset's versions and incidents in the catalog."""

    db: duckdb.DuckDBPyConnection
    store: DatasetStore
    added: Version | None
    oldest: int  # of the versions that the catalog has, or 0
    newest: int

    def update(self, thorough: bool, distrust: bool) -> None:
        """With `distrust`, another has written to the file, so every version is compared."""
        name, results = self.store.name, self.store.results
        after = known = 0 if thorough or distrust else max(self.newest - _RECENT, 0)
        floor = 0
        if not thorough and (distrust or not self.newest or results.has(self.newest + _MOST_ADDED)):
            floor = max(results.recent(), default=0) - _MOST_ADDED
            after = 0 if distrust and self.newest else max(after, floor)
        if not (stored := results.stamps(after)) and after:  # it was deleted, or made anew
            after, known, stored = 0, 0, results.stamps()
        query = "SELECT version, stamp FROM runs WHERE dataset = ? AND version > ?"
        indexed = dict(self.db.execute(query, [name, after]).fetchall())
        gone = [version for version, stamp in indexed.items() if stored.get(version) != stamp]
        forgotten = 0
        if 0 < self.oldest <= after and not results.has(self.oldest):
            forgotten = min(results.versions(), default=1) - 1
        new = sorted(version for version, stamp in stored.items() if indexed.get(version) != stamp)
        wanted = [version for version in new if version > floor]
        if wanted != new or (after > self.newest and results.has(after)):
            _log.warning(
                "The catalog lacks versions of %s before the newest %s. `mvce history %s --all` "
                "adds them.",
                *(name, _MOST_ADDED, name),
            )
        if not (gone or new or forgotten or (stored and (thorough or distrust))):
            return
        number = max(stored, default=0)
        last = self._read(number) if stored else None
        if last or not stored:
            self._add_ledger(StoredLedger(self.store, last, number), known)
        else:
            self._add_ledger(StoredLedger.newest(self.store), known)
        self._delete(gone, forgotten)
        versions = ((last if n == number else self._read(n), n, stored[n]) for n in wanted)
        Inserter(self.db, _TABLES).add(self._units(versions))

    def _read(self, number: int) -> Version | None:
        if self.added and (self.added.dataset, self.added.version) == (self.store.name, number):
            return self.added
        return self.store.results.readable(number)

    def _delete(self, versions: list[int], up_to: int) -> None:
        self.db.begin()
        for table in OF_VERSIONS if versions or up_to else ():
            self.db.execute(
                f"DELETE FROM {table} WHERE dataset = ? "
                "AND (version <= ? OR version IN (FROM unnest(?::INTEGER[])))",
                [self.store.name, up_to, versions],
            )
        self.db.commit()

    def _units(
        self, versions: Iterable[tuple[Version | None, int, str]]
    ) -> Iterator[tuple[Shared, Iterator[Records]]]:
        for result, number, stamp in versions:
            if result is None:
                continue
            holding, held = {}, None
            try:
                if result.rows_held:
                    holding = StoredLedger(self.store, result, number).held_counts()
                    held = None if holding else inherited.held_by(self.store, number)
            except InputError as why:
                _log.warning("The catalog lacks a version: %s", why)
                continue
            shared: Shared = {"dataset": self.store.name, "version": number, "stamp": stamp}
            yield shared, catalog_schema.records_of(result, holding, held)

    def _add_ledger(self, stored: StoredLedger, after: int) -> None:
        """The incidents as they are now, and any new files of held rows after some version."""
        db, name = self.db, self.store.name
        try:
            rows = list(map(catalog_schema.ledger_row, stored.ledger.cases))
        except InputError as why:
            _log.warning("The catalog lacks the newest incidents: %s", why)
            return
        db.execute("DELETE FROM ledger WHERE dataset = ?", [name])
        Inserter(db, _TABLES).add([({"dataset": name}, [{"ledger": rows}])])
        query = "SELECT DISTINCT stamp FROM held_rows WHERE dataset = ? AND stamp > ?"
        indexed = {stamp for (stamp,) in db.execute(query, [name, f"{after:06}~"]).fetchall()}
        files = self.store.results.held_files(after + 1, stored.number) if rows else []
        if lost := sorted(indexed - set(files)):
            query = "DELETE FROM held_rows WHERE dataset = ? AND stamp IN (FROM unnest(?))"
            db.execute(query, [name, lost])
        Inserter(db, _TABLES).add(self._held_units(f for f in files if f not in indexed))

    def _held_units(self, files: Iterable[str]) -> Iterator[tuple[Shared, Iterator[Records]]]:
        for file in files:
            try:
                held = HeldRows.from_bytes(self.store.results.held_file(file), file)
            except InputError as why:
                _log.warning("The catalog lacks some held rows: %s", why)
                continue
            parts = ({"held_rows": rows} for rows in held_rows(held))
            yield {"dataset": self.store.name, "stamp": file}, parts


def _reclaim(db: duckdb.DuckDBPyConnection) -> None:
    """Write a table anew once most of its rows are deleted ones, which DuckDB would keep."""
    query = (
        "SELECT table_name, estimated_size FROM duckdb_tables() "
        "WHERE schema_name = 'main' AND index_count = 0 AND estimated_size > ?"
    )
    for table, size in db.execute(query, [_SPARE_ROWS]).fetchall():
        if table in _TABLES:
            [(live,)] = db.execute(f"SELECT count(*) FROM {table}").fetchall()
            if size > 2 * live + _SPARE_ROWS:
                db.execute(f"CREATE OR REPLACE TABLE {table} AS FROM {table}")


def _index_datasets(db: duckdb.DuckDBPyConnection, stores: list[DatasetStore]) -> None:
    indexed = set(db.execute("SELECT dataset, stamp FROM datasets").fetchall())
    ingested = {(store.name, manifest.stamp(store)): store for store in stores}
    for name, _ in indexed - set(ingested):
        db.begin()
        db.execute(f"DROP VIEW IF EXISTS {identifier(view_name(name))}")
        for table in OF_DATASETS:
            db.execute(f"DELETE FROM {table} WHERE dataset = ?", [name])
        db.commit()
    for name, stamp in sorted(set(ingested) - indexed):
        if listing := manifest.read(ingested[name, stamp]):
            view, query = view_name(name), view_query(listing)
            # An object store needs DuckDB's httpfs extension, which is the user's to install.
            local = not any(is_remote(file.parquet) for file in listing.files)
            if ingested[name, stamp].remote:  # the files may be on another machine
                local = local and all(Path(file.parquet).is_file() for file in listing.files)
            registered = local and query and _create_view(db, view, query)
            dataset = {
                "sources": list(listing.sources),
                "columns": list(listing.columns),
                "fingerprint": listing.fingerprint,
                "view": view if registered else None,
                "view_sql": query,
            }
            files = [
                {"file": f.path, "size": f.size, "rows": f.rows, "fingerprint": f.fingerprint}
                for f in listing.files
            ]
            records = {"datasets": [dataset], "manifest": files}
            Inserter(db, _TABLES).add([({"dataset": name, "stamp": stamp}, [records])])


def _create_view(db: duckdb.DuckDBPyConnection, view: str, query: str) -> bool:
    """DuckDB opens the files now. If one has gone, or it cannot read one, the run need not fail."""
    try:
        query.encode()  # a file's name may not be Unicode, which SQL is
        db.execute(f"CREATE OR REPLACE VIEW {identifier(view)} AS {query}")
    except (duckdb.Error, UnicodeError) as why:
        _log.warning("The catalog has no view %s: %s.", view, said(why))
        return False
    return True
