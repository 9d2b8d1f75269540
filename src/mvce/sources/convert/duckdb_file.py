"""A table or view in a DuckDB file, written as Parquet."""

import re
from pathlib import Path

import duckdb

from mvce.errors import InputError, TransientError, first_few, suggestion
from mvce.io.parquet_writer import write_batches
from mvce.io.sql import connect, identifier, literal, said
from mvce.options import Options
from mvce.scan.dataset import tile_rows
from mvce.sources.parquet.reader import damaged


def convert(path: Path, target: Path, options: Options, label: str) -> None:
    """Write the table that --table names, or else the only one."""
    try:
        with connect(options.memory) as database:
            database.execute(f"ATTACH {literal(str(path))} AS source (READ_ONLY, TYPE duckdb)")
            database.execute("USE source; SET enable_external_access = false")
            rows = database.sql(f"FROM source.{_table(database, options.table, label)}")
            columns = list(map(_selected, rows.columns, map(str, rows.types)))
            reader = rows.project(", ".join(columns)).to_arrow_reader(tile_rows(len(columns)))
            write_batches(target, reader.schema, reader)
    except duckdb.PermissionException:
        raise InputError(
            f"The view in {label} reads other files, whose changes mvce would not see. "
            "Give those files as the source, or store the view as a table."
        ) from None
    except (duckdb.Error, OSError) as why:
        if getattr(why, "errno", None):
            raise
        if "lock" in said(why).replace(str(path), "").split():
            raise TransientError(
                f"{label} is open for writing in another program. Close it there, and try again."
            ) from None
        if "already attached" in said(why):
            raise InputError(
                f"{label} is open in this program. Close that connection, or pass the table "
                "itself, as in mvce.fit(connection.table('NAME'))."
            ) from None
        raise damaged(label, said(why)) from None


def _selected(column: str, type_: str) -> str:
    """The SQL for a column, in a type that Parquet has and that is numeric if the column is."""
    name = identifier(column)
    if type_ in ("HUGEINT", "UHUGEINT", "BIGNUM"):
        return f"{name}::DOUBLE AS {name}"
    return f"{name}::VARCHAR AS {name}" if re.search("INTERVAL|UNION|VARIANT", type_) else name


def _table(database: duckdb.DuckDBPyConnection, wanted: str | None, label: str) -> str:
    """The quoted name of the table that --table names, or else of the only one."""
    found = database.execute(
        "SELECT table_schema, table_name FROM information_schema.tables "
        "WHERE table_catalog = 'source' ORDER BY ALL"
    ).fetchall()
    tables = {
        (
            name if schema == "main" else f"{schema}.{name}"
        ): f"{identifier(schema)}.{identifier(name)}"
        for schema, name in found
    }
    if not tables:
        raise InputError(f"{label} is a DuckDB file with no tables. Check the source.")
    if wanted is None and len(tables) == 1:
        return tables.popitem()[1]
    for name, quoted in tables.items():
        if wanted is not None and wanted.lower() in (name.lower(), f"main.{name}".lower()):
            return quoted
    listed = f"the tables {first_few(map(repr, tables))}"
    if wanted is None:
        raise InputError(f"{label} has {listed}. Choose one with --table.")
    hint = suggestion(wanted, tables) or f" It has {listed}."
    raise InputError(f"{label} has no table {wanted!r}, which --table names.{hint}")
