"""Real engines, each of which evaluates a result's expression on a table."""

import asyncio
import json
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import asyncpg
import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mvce.base.io.sql import identifier
from tests.servers import free_port, program

ZONE = "Asia/Kolkata"  # a session's zone must not matter
_POSTGRES_TYPES = {
    "double": "float8",
    "float": "real",
    "int8": "smallint",
    "int32": "integer",
    "int64": "bigint",
    "string": "text",
    "binary": "bytea",
    "duration[us]": "interval",
    "time64[us]": "time",
    "decimal128(24, 2)": "numeric(24, 2)",
    "bool": "boolean",
    "date32[day]": "date",
    "timestamp[us]": "timestamp",
    "timestamp[us, tz=UTC]": "timestamptz",
    "decimal128(9, 2)": "numeric(9, 2)",
    "list<item: double>": "float8[]",
    "fixed_size_list<item: float>[3]": "real[]",
}

_SPARK = """
import json, sys
from pyspark.sql import SparkSession

settings, jobs, answers = json.load(sys.stdin)
with SparkSession.builder.master("local[1]").config(map=settings).getOrCreate() as spark:
    found = [[row[0] for row in spark.read.parquet(f).selectExpr(e).collect()] for f, e in jobs]
with open(answers, "w") as file:
    json.dump(found, file)
"""


def in_spark(cases, folder):
    """The distances for several pairs of a fit and a table, since Spark is slow to start."""
    if not shutil.which("java"):
        pytest.skip("Spark needs Java, which is not installed")
    python, jobs = program("spark-python"), []
    for place, (fitted, table) in enumerate(cases):
        pq.write_table(table, file := folder / f"{place}.parquet")
        jobs.append((str(file), fitted.to_sql("spark")))
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.sql.session.timeZone": ZONE,
    }
    subprocess.run(
        [python, "-c", _SPARK],
        input=json.dumps([settings, jobs, "answers.json"]).encode(),
        cwd=folder,
        env={**os.environ, "SPARK_LOCAL_IP": "127.0.0.1"},
        check=True,
    )
    return json.loads((folder / "answers.json").read_text())


def in_duckdb(fitted, table):
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.execute(f"SET TimeZone = '{ZONE}'")
        database.register("given", table)
        return [row[0] for row in database.sql(f"SELECT {fitted.to_sql()} FROM given").fetchall()]


def in_polars(fitted, table):
    frame = pl.from_arrow(table).lazy().select(fitted.to_polars())
    return frame.collect(engine="streaming")["distance"].to_list()


def in_postgres(port, fitted, table):
    async def evaluated():
        server = await asyncpg.connect(
            host="127.0.0.1", port=port, user="mvce", database="postgres", ssl=False
        )
        try:
            columns = (f"{identifier(f.name)} {_POSTGRES_TYPES[str(f.type)]}" for f in table.schema)
            await server.execute(f"CREATE TEMP TABLE given ({', '.join(columns)})")
            rows = zip(*map(pa.ChunkedArray.to_pylist, table.columns), strict=True)
            await server.copy_records_to_table("given", records=rows)
            query = f"SELECT {fitted.to_sql('postgres')} FROM given"
            return [row[0] for row in await server.fetch(query)]
        finally:
            await server.close()

    return asyncio.run(evaluated())


@contextmanager
def postgres_server():
    """A PostgreSQL server's port. It refuses to run as root, whose pytest folders are private."""
    programs = Path(program("initdb")).resolve().parent
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(name, *words):
            command = [programs / name, "-D", f"{folder}/data", *words]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        try:
            run("initdb", "-U", "mvce", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        except PermissionError:
            pytest.skip(f"PostgreSQL does not run as root, and no other user may read {programs}")
        port = free_port()
        settings = f"-h 127.0.0.1 -p {port} -k '' -F -c timezone={ZONE}"
        run("pg_ctl", "start", "-l", f"{folder}/log", "-o", settings)
        try:
            yield port
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
