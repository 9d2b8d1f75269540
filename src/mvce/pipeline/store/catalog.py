"""catalog.duckdb: a local index of the home, which is opened briefly and rebuilt when lost.

There is one way to write to it, `catch_up`, which makes it agree with the home. So a run that
finds it busy, or is killed, leaves nothing to remember.
"""

import json
import logging
import re
from collections.abc import Mapping, Set
from contextlib import suppress
from itertools import count
from pathlib import Path

import duckdb
import numpy as np
from filelock import FileLock

from mvce.base.errors import InputError, MvceError
from mvce.base.io.sql import connect, identifier, said
from mvce.monitor.guard.held import HeldRows
from mvce.pipeline.store import catalog_schema, inherited, manifest
from mvce.pipeline.store.catalog_schema import (
    ADDED,
    FORMAT_2,
    NEW_TABLES,
    OF_DATASETS,
    OF_LEDGERS,
    OF_VERSIONS,
    OLD_HELD,
    Records,
)
from mvce.pipeline.store.catalog_view import view_name, view_query
from mvce.pipeline.store.home import DatasetStore, Home, dataset_names, local_folder
from mvce.pipeline.store.incidents import StoredLedger
from mvce.pipeline.store.stamps import file_stamp
from mvce.sources.storage import is_remote

_TABLES = {**OF_VERSIONS, **OF_LEDGERS, **OF_DATASETS}
_RECENT = 20  # versions, whose files are compared with the catalog at each update
_HELD_AT_ONCE = 20_000  # rows
_BUSY = re.compile(
    "set lock on file|already open|different configuration|file handle conflict", re.I
)
_NO_FAULT_OF_THE_FILE = re.compile(
    "no space left|quota|too large|permission denied|read-only|too many open|out of memory", re.I
)
_log = logging.getLogger(__name__)


def path_of(home: Home) -> Path:
    return local_folder(home) / "catalog.duckdb"


def keep_up(
    store: DatasetStore, *, quiet: bool = False, thorough: bool = False, forgotten: int = 0
) -> None:
    """`catch_up` after a change. A throw-away worker is spared the download of every version."""
    if not store.remote or path_of(store.home).exists():
        catch_up(store.home, quiet=quiet, thorough=thorough, forgotten={store.name: forgotten})


def catch_up(
    home: Home, *, quiet: bool = False, thorough: bool = True, forgotten: Mapping[str, int] = {}
) -> bool:
    """Make the catalog agree with the home, and return whether that could be done now.

    Unless it is `thorough`, it takes the older versions to be as they were, so that its cost does
    not grow with their number. `forgotten` gives the last version of a dataset that was deleted.
    """
    path = path_of(home)
    try:
        with FileLock(path.parent / "locks" / "catalog"):  # DuckDB's own lock does not wait
            try:
                _update(home, path, thorough, forgotten)
            except duckdb.Error as why:
                if _BUSY.search(str(why)) or _NO_FAULT_OF_THE_FILE.search(str(why)):
                    raise
                _set_aside(path)
                _update(home, path, thorough, forgotten)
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


def _update(home: Home, path: Path, thorough: bool, forgotten: Mapping[str, int]) -> None:
    seal = path.parent / "cache" / ".catalog"  # no dataset's name starts with a dot
    touched = not (seal.exists() and seal.read_bytes() == file_stamp(path).encode())
    with connect(path=path) as db:
        _prepare(db, verify=touched)
        stores = [DatasetStore(home, name) for name in dataset_names(home)]
        indexed = {name for (name,) in db.execute("SELECT DISTINCT dataset FROM runs").fetchall()}
        for store in [
            *stores,
            *(DatasetStore(home, n) for n in indexed - {s.name for s in stores}),
        ]:
            _index_versions(db, store, thorough or touched, forgotten.get(store.name, 0))
        _index_datasets(db, stores)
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
    _require_names(db, {OLD_HELD, *OF_LEDGERS})
    db.begin()
    db.execute(f"ALTER TABLE held RENAME TO {OLD_HELD}")
    for name, kind in catalog_schema.STRETCH.items():
        db.execute(f"ALTER TABLE incidents ADD COLUMN IF NOT EXISTS {identifier(name)} {kind}")
    for table, columns in OF_LEDGERS.items():
        _create(db, table, columns)
    db.execute(f"CREATE VIEW held AS {catalog_schema.HELD_VIEW}")
    db.execute("UPDATE catalog_format SET format = 3")
    db.commit()


def _index_versions(
    db: duckdb.DuckDBPyConnection, store: DatasetStore, thorough: bool, forgotten: int
) -> None:
    name, results = store.name, store.results
    [(newest,)] = db.execute("SELECT max(version) FROM runs WHERE dataset = ?", [name]).fetchall()
    after = 0 if thorough else max((newest or 0) - _RECENT, 0)
    if not (stored := set(results.stamps(after).items())) and after:  # it was deleted, or made anew
        after, stored = 0, set(results.stamps().items())
    query = "SELECT version, stamp FROM runs WHERE dataset = ? AND version > ?"
    indexed = set(db.execute(query, [name, after]).fetchall())
    if (gone := [version for version, _ in indexed - stored]) or forgotten:
        db.begin()
        for table in OF_VERSIONS:
            db.execute(
                f"DELETE FROM {table} WHERE dataset = ? "
                "AND (version <= ? OR version IN (FROM unnest(?::INTEGER[])))",
                [name, forgotten, gone],
            )
        db.commit()
    for version, stamp in sorted(stored - indexed):
        if result := results.readable(version):
            try:
                held = inherited.held_by(store, version) if result.rows_held else None
                records = catalog_schema.records_of(result, held)
                if (version, stamp) == max(stored):
                    _index_ledger(db, StoredLedger(store, result, version))
            except InputError as why:
                _log.warning("The catalog lacks a version: %s", why)
                continue
            db.begin()
            _insert(db, records, dataset=name, version=version, stamp=stamp)
            db.commit()
    if not stored:
        for table in OF_LEDGERS:
            db.execute(f"DELETE FROM {table} WHERE dataset = ?", [name])


def _index_ledger(db: duckdb.DuckDBPyConnection, stored: StoredLedger) -> None:
    """The incidents as the newest version has them, and the files of held rows that are new."""
    name, results, cases = stored.store.name, stored.store.results, stored.ledger.cases
    rows = [
        {
            "repeats": 0,
            **c.incident(),
            "version": c.version,
            "accepted_in": c.accepted_in,
            "listed": c.listed,
        }
        for c in cases
    ]
    db.begin()
    db.execute("DELETE FROM ledger WHERE dataset = ?", [name])
    _insert(db, {"ledger": rows}, dataset=name)
    db.commit()
    query = "SELECT DISTINCT stamp FROM held_rows WHERE dataset = ?"
    indexed = {stamp for (stamp,) in db.execute(query, [name]).fetchall()}
    files = results.held_files(1, stored.number) if cases else []
    for file in indexed - set(files):
        db.execute("DELETE FROM held_rows WHERE dataset = ? AND stamp = ?", [name, file])
    for file in (file for file in files if file not in indexed):
        held = HeldRows.from_bytes(results.held_file(file), file)
        db.begin()
        for at in range(0, len(held), _HELD_AT_ONCE):
            some = held[np.arange(at, min(at + _HELD_AT_ONCE, len(held)))]
            _insert(db, {"held_rows": catalog_schema.held_records(some)}, dataset=name, stamp=file)
        db.commit()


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
            db.begin()
            _insert(db, {"datasets": [dataset], "manifest": files}, dataset=name, stamp=stamp)
            db.commit()


def _create_view(db: duckdb.DuckDBPyConnection, view: str, query: str) -> bool:
    """DuckDB opens the files now. If one has gone, or it cannot read one, the run need not fail."""
    try:
        query.encode()  # a file's name may not be Unicode, which SQL is
        db.execute(f"CREATE OR REPLACE VIEW {identifier(view)} AS {query}")
    except (duckdb.Error, UnicodeError) as why:
        _log.warning("The catalog has no view %s: %s.", view, said(why))
        return False
    return True


def _insert(db: duckdb.DuckDBPyConnection, records: Records, **shared: str | int) -> None:
    """A table's rows go in as one JSON text, which is exact, and quicker than row by row."""
    for table, rows in (item for item in records.items() if item[1]):
        text = json.dumps([row | shared for row in rows], ensure_ascii=False)
        db.execute(
            f"INSERT INTO {table} BY NAME "  # a later version may have added columns
            "SELECT entry.* FROM (SELECT unnest(from_json(?, ?)) AS entry)",
            [text.encode(errors="replace").decode(), json.dumps([_TABLES[table]])],
        )
