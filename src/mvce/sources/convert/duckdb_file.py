"""A table or view in a DuckDB file, and the staging of whatever DuckDB reads."""

import re
from collections.abc import Collection
from dataclasses import replace

import duckdb
import pyarrow as pa

from mvce.base.errors import InputError, TransientError
from mvce.base.io.parquet_writer import write_batches
from mvce.base.io.sql import connect, identifier, literal, said
from mvce.scan.budget import Budget
from mvce.scan.dataset import tile_rows
from mvce.sources.convert.job import Conversion
from mvce.sources.parquet.reader import damaged
from mvce.sources.schema.choice import refuse_wide

_NUMBER = re.compile(r"U?\w*INT(EGER)?|DOUBLE|FLOAT|DECIMAL\(.*\)")


def convert(job: Conversion) -> None:
    """Write the table that --table names, or else the only one."""
    path, label = job.path, job.label
    try:
        with connect() as database:
            limit_memory(database, job)
            database.execute(f"ATTACH {literal(str(path))} AS source (READ_ONLY, TYPE duckdb)")
            database.execute("USE source; SET enable_external_access = false")
            write_rows(job, database.sql(f"FROM source.{_table(database, job)}"))
    except duckdb.PermissionException:
        raise InputError(
            f"The view in {label} reads other files, whose changes mvce would not see. "
            "Give those files as the source, or store the view as a table."
        ) from None
    except (duckdb.Error, OSError) as why:
        if getattr(why, "errno", None):
            raise
        if "Out of Memory" in said(why):
            raise too_large(job) from None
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


def limit_memory(database: duckdb.DuckDBPyConnection, job: Conversion) -> None:
    """DuckDB keeps whatever it has read up to its limit, and each of its threads reads ahead."""
    room = Budget(job.options.memory, 1).reading
    database.execute(f"SET threads = 1; SET memory_limit = '{room}B'")


def write_rows(job: Conversion, rows: duckdb.DuckDBPyRelation, empty: Collection[str] = ()) -> None:
    """Write the job's target. The `empty` columns get no type, so that any other file's suits."""
    types = list(map(str, rows.types))
    refuse_wide(sum(bool(_NUMBER.fullmatch(type_)) for type_ in types), job.options, job.label)
    labels = (column in job.labels.flags for column in rows.columns)
    columns = list(map(_selected, rows.columns, types, labels))
    rows = rows.project(", ".join(columns))
    stream = "to_arrow_reader" if hasattr(type(rows), "to_arrow_reader") else "fetch_arrow_reader"
    reader = getattr(rows, stream)(tile_rows(len(columns)))  # the second is DuckDB 1.3's name
    schema = pa.schema(f.with_type(pa.null()) if f.name in empty else f for f in reader.schema)

    def emptied(batch: pa.RecordBatch) -> pa.RecordBatch:
        arrays = [pa.nulls(len(batch)) if name in empty else batch[name] for name in schema.names]
        return pa.RecordBatch.from_arrays(arrays, schema=schema)

    write_batches(job.target, schema, map(emptied, reader) if empty else reader)


def too_large(job: Conversion) -> InputError:
    return InputError(f"Reading {job.label} needs more than the budget. Raise --memory.")


def _selected(column: str, type_: str, label: bool) -> str:
    """The SQL for a column, in a type that Parquet has and that is numeric if the column is."""
    name = identifier(column)
    if type_ in ("HUGEINT", "UHUGEINT", "BIGNUM"):
        return f"{name}::{'VARCHAR' if label else 'DOUBLE'} AS {name}"  # a long id keeps its digits
    if decimal := re.fullmatch(r"DECIMAL\(\d+,(\d+)\)", type_):  # pyarrow 21 writes no narrow one
        return f"{name}::DECIMAL(38, {decimal[1]}) AS {name}"
    return f"{name}::VARCHAR AS {name}" if re.search("INTERVAL|UNION|VARIANT", type_) else name


def _table(database: duckdb.DuckDBPyConnection, job: Conversion) -> str:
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
    if (wanted := job.options.table) and wanted.lower().startswith("main."):
        job = job._replace(options=replace(job.options, table=wanted[len("main.") :]))
    return tables[job.chosen(tables, "table")]
