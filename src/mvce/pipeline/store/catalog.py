"""catalog.duckdb: a local index of the home, which is opened briefly and rebuilt when lost.

There is one way to write to it, `catch_up`, which makes it agree with the home. So a run that
finds it busy, or is killed, leaves nothing to remember.
"""

import json
import logging
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

import duckdb
from filelock import FileLock

from mvce.base.errors import InputError, MvceError
from mvce.base.io.sql import connect, identifier, said
from mvce.pipeline.store import catalog_schema, manifest
from mvce.pipeline.store.catalog_schema import ADDED, NEW_TABLES, OF_DATASETS, OF_VERSIONS, Records
from mvce.pipeline.store.catalog_view import view_name, view_query
from mvce.pipeline.store.home import DatasetStore, Home, dataset_names, local_folder
from mvce.pipeline.store.stamps import file_stamp
from mvce.sources.storage import is_remote

_TABLES = {**OF_VERSIONS, **OF_DATASETS}
_BUSY = re.compile(
    "set lock on file|already open|different configuration|file handle conflict", re.I
)
_NO_FAULT_OF_THE_FILE = re.compile(
    "no space left|quota|too large|permission denied|read-only|too many open|out of memory", re.I
)
_log = logging.getLogger(__name__)


def path_of(home: Home) -> Path:
    return local_folder(home) / "catalog.duckdb"


def keep_up(store: DatasetStore, *, quiet: bool = False) -> None:
    """`catch_up` after a change. A throw-away worker is spared the download of every version."""
    if not store.remote or path_of(store.home).exists():
        catch_up(store.home, quiet=quiet)


def catch_up(home: Home, *, quiet: bool = False) -> bool:
    """Make the catalog agree with the home, and return whether that could be done now."""
    path = path_of(home)
    try:
        with FileLock(path.parent / "locks" / "catalog"):  # DuckDB's own lock does not wait
            try:
                _update(home, path)
            except duckdb.Error as why:
                if _BUSY.search(str(why)) or _NO_FAULT_OF_THE_FILE.search(str(why)):
                    raise
                _set_aside(path)
                _update(home, path)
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


def _update(home: Home, path: Path) -> None:
    seal = path.parent / "cache" / ".catalog"  # no dataset's name starts with a dot
    touched = not (seal.exists() and seal.read_bytes() == file_stamp(path).encode())
    with connect(path=path) as db:
        _prepare(db, verify=touched)
        stores = [DatasetStore(home, name) for name in dataset_names(home)]
        _index_versions(db, stores)
        _index_datasets(db, stores)
    seal.parent.mkdir(exist_ok=True)
    seal.write_text(file_stamp(path))


def _prepare(db: duckdb.DuckDBPyConnection, verify: bool) -> None:
    """Create the tables in a new file. In one that another has written to, read every value."""
    present = {name for (name,) in db.execute("SELECT table_name FROM duckdb_tables()").fetchall()}
    if not present & ({"catalog_format", *_TABLES} - NEW_TABLES):
        db.begin()
        db.execute("CREATE TABLE catalog_format AS SELECT 1 AS format")
        for table in _TABLES.keys() - NEW_TABLES:
            _create(db, table)
        db.commit()
    for (found,) in db.execute("SELECT format::INTEGER FROM catalog_format").fetchall():
        if found and found > catalog_schema.FORMAT:
            raise MvceError(f"it has format {found}, from a newer mvce. Upgrade mvce, or delete it")
        if found == 1:
            _migrate(db)
    for table, columns in _TABLES.items() if verify else ():
        db.execute(
            f"SELECT max(hash({', '.join(map(identifier, columns))})) FROM {table}"
        ).fetchall()


def _create(db: duckdb.DuckDBPyConnection, table: str) -> None:
    listed = ", ".join(f"{identifier(name)} {kind}" for name, kind in _TABLES[table].items())
    db.execute(f"CREATE TABLE {table} ({listed})")


def _migrate(db: duckdb.DuckDBPyConnection) -> None:
    """From format 1 to 2, in place, so that a user's own tables stay."""
    names = "SELECT lower(table_name) FROM information_schema.tables WHERE table_schema = 'main'"
    if taken := NEW_TABLES & {name for (name,) in db.execute(names).fetchall()}:
        raise MvceError(f"mvce needs the name of your table or view {min(taken)!r}. Rename it")
    db.begin()
    for table, columns in ADDED.items():
        if table in NEW_TABLES:
            _create(db, table)
            continue
        for name, kind in columns.items():
            db.execute(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {identifier(name)} {kind}")
    db.execute("UPDATE runs SET rows_held = 0, learning = false")
    db.execute("UPDATE catalog_format SET format = 2")
    db.commit()


def _index_versions(db: duckdb.DuckDBPyConnection, stores: list[DatasetStore]) -> None:
    indexed = set(db.execute("SELECT dataset, version, stamp FROM runs").fetchall())
    stored = {
        (store.name, version, stamp): store
        for store in stores
        for version, stamp in store.results.stamps().items()
    }
    db.begin()
    for name, version, _ in indexed - set(stored):
        for table in OF_VERSIONS:
            db.execute(f"DELETE FROM {table} WHERE dataset = ? AND version = ?", [name, version])
    db.commit()
    for entry in sorted(set(stored) - indexed):
        name, version, stamp = entry
        if result := stored[entry].results.readable(version):
            try:
                held = stored[entry].results.held(version) if result.rows_held else None
            except InputError as why:
                _log.warning("The catalog lacks a version: %s", why)
                continue
            records = catalog_schema.records_of(result, held)
            db.begin()
            _insert(db, records, dataset=name, version=version, stamp=stamp)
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
    for table, rows in records.items():
        text = json.dumps([row | shared for row in rows], ensure_ascii=False)
        db.execute(
            f"INSERT INTO {table} BY NAME "  # a later version may have added columns
            "SELECT entry.* FROM (SELECT unnest(from_json(?, ?)) AS entry)",
            [text.encode(errors="replace").decode(), json.dumps([_TABLES[table]])],
        )
