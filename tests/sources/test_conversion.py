import bz2
import gc
import gzip
import subprocess
import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.orc
import pytest

from mvce import InputError, fit
from mvce.base.errors import TransientError
from mvce.sources.convert import numpy_file
from tests.sources.helpers import holds, opened, places, refusal, values, write

TABLE = pa.table({"a": [1, 3], "name": pa.array(["p", "q"]).dictionary_encode(), "b": [2.5, 4.5]})


def arrow_file(path, new=pa.ipc.new_file):
    with new(path, TABLE.schema) as writer:
        writer.write_table(TABLE, 1)


def database(path, *statements):
    with duckdb.connect(path) as connection:
        for statement in statements:
            connection.execute(statement)
    return path


WRITERS = {
    "a.arrow": arrow_file,
    "stream": lambda path: arrow_file(path, pa.ipc.new_stream),
    "a.feather": lambda path: pl.DataFrame(TABLE).write_ipc(path, compression="zstd"),
    "a.csv": lambda path: path.write_text("a,name,b\n1,p,2.5\n3,q,4.5\n"),
    "a.tsv.gz": lambda path: path.write_bytes(gzip.compress(b"a\tname\tb\n1\tp\t2.5\n3\tq\t4.5\n")),
    "it's.duckdb": lambda path: database(
        path, "CREATE TABLE t AS FROM (VALUES (1::HUGEINT, 'p', 2.5), (3, 'q', 4.5)) v(a, name, b)"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_reads_as_parquet_would(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    holds(opened(path), a=[1, 3], b=[2.5, 4.5])
    dataset = opened(path, where="name = 'q'", columns="b")
    assert places(dataset) == [(str(path), 1)]
    assert dataset.fetch(np.array([0])).to_pylist() == [{"a": 3, "name": "q", "b": 4.5}]


@pytest.mark.parametrize("name", ["a.arrow", "stream", "a.feather", "it's.duckdb"])
def test_a_file_that_is_cut_short_is_named(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: 9000 if "duckdb" in name else -30])
    assert f"Cannot read {path}: it is cut short" in refusal(path)


@pytest.mark.parametrize(
    "header", ["PAR1,PARENT", "PARENT,PAR1", "ARROW1,x", "ORC", "a,bcdefgDUCK"]
)
def test_text_that_starts_as_another_format_does_is_text(tmp_path, header):
    width = header.count(",") + 1
    (tmp_path / "rows").write_text(header + "\n" + "-1,2"[: 2 * width] + "\n")
    assert opened(tmp_path / "rows").columns == tuple(header.split(","))


def test_formats_mix_in_one_folder(tmp_path):
    WRITERS["a.csv"](tmp_path / "a.csv")
    write(tmp_path / "b.parquet", {"b": [6], "a": [5]})
    (tmp_path / "c.csv.bz2").write_bytes(bz2.compress(b"a,b\n7,8\n"))
    holds(opened(tmp_path), a=[1, 3, 5, 7], b=[2.5, 4.5, 6, 8])


def test_types_that_parquet_lacks_are_left_out(tmp_path):
    select = "SELECT 1 AS x, INTERVAL 3 DAY AS gap, [union_value(n := 2)] AS either, uuid() AS id"
    path = database(tmp_path / "a.duckdb", f"CREATE TABLE t AS {select}")
    holds(opened(path, where="gap::INTERVAL > INTERVAL 1 DAY"), x=[1])
    table = duckdb.sql(select).to_arrow_table()
    with pa.ipc.new_file(tmp_path / "a.arrow", table.schema) as writer:
        writer.write_table(table)
    assert list(opened(tmp_path / "a.arrow").left_out) == ["gap", "either", "id"]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f2", ">f8", "i4", "bool"])
def test_npy_in_pieces(tmp_path, monkeypatch, order, dtype):
    monkeypatch.setattr(numpy_file, "tile_rows", lambda dims: 2)
    X = np.arange(60).reshape(20, 3).astype(dtype, order=order)
    np.save(path := tmp_path / "a.npy", X)
    np.testing.assert_array_equal(values(opened(path)), X)
    path.write_bytes(path.read_bytes()[:-1])
    assert f"Cannot read {path}: it is cut short" in refusal(path)


def test_npy_of_other_shapes(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, [1, 2])
    holds(opened(path), x0=[1, 2])
    np.save(path, np.array([(1, 2.5)], [("a", "i4"), ("b", "f8")]))
    holds(opened(path), a=[1], b=[2.5])
    np.save(path, np.zeros((2, 2, 2)))
    assert "shape (2, 2, 2)" in refusal(path)
    path.write_bytes(path.read_bytes().replace(b"}", b"("))
    assert "damaged" in refusal(path)
    np.save(path, np.array([{}]))
    assert "holds object" in refusal(path)


def test_table_chooses_among_a_databases_tables(tmp_path):
    path = database(
        tmp_path / "a.db",
        'CREATE TABLE "odd ""one" AS SELECT 1 AS x',
        "CREATE SCHEMA raw; CREATE VIEW raw.trips AS SELECT 2 AS x",
    )
    holds(opened(path, table='odd "one'), x=[1])
    holds(opened(path, table="RAW.trips"), x=[2])
    assert "Choose one with --table" in refusal(path)
    assert "Did you mean 'raw.trips'?" in refusal(path, table="raw.trip")


def test_a_database_in_use_is_worth_a_retry_and_its_log_counts(tmp_path):
    path = database(tmp_path / "a.duckdb", "CREATE TABLE t AS SELECT 1 AS x")
    first = opened(path, tmp_path / "staging")
    script = (
        "import duckdb, os, sys; c = duckdb.connect(sys.argv[1]);"
        "c.execute('INSERT INTO t VALUES (2)'); print(flush=True); sys.stdin.read(); os._exit(0)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(TransientError, match="open for writing"):
            opened(path)
    holds(opened(path, tmp_path / "staging", first.files), x=[1, 2])


def test_temporary_copies_go_with_their_dataset(tmp_path):
    arrow_file(tmp_path / "a.arrow")
    dataset = opened(tmp_path / "a.arrow")
    copy = Path(dataset.files[0].parquet)
    assert copy.exists()
    del dataset
    gc.collect()
    assert not copy.parent.exists()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_second_array_or_stream_in_one_file_is_refused(tmp_path, pack):
    np.save(tmp_path / "a.npy", np.asfortranarray(np.eye(3)))
    arrow_file(tmp_path / "a.arrows", pa.ipc.new_stream)
    for path in tmp_path / "a.npy", tmp_path / "a.arrows":
        path.write_bytes(pack(2 * path.read_bytes()))
        assert f"{path} holds more than one" in refusal(path)


def test_a_view_of_other_files_is_not_called_damaged(tmp_path):
    rows = write(tmp_path / "rows.parquet", TABLE)
    path = database(tmp_path / "a.duckdb", f"CREATE VIEW v AS FROM '{rows}'")
    assert "reads other files" in refusal(path)


@pytest.mark.skipif(duckdb.__version__ < "2", reason="an older DuckDB may open it twice")
def test_a_database_that_this_program_has_open_is_not_called_damaged(tmp_path):
    path = database(tmp_path / "a.duckdb", "CREATE TABLE t AS FROM range(5)")
    with duckdb.connect(path, config={"autoinstall_known_extensions": False}) as connection:
        with pytest.raises(InputError, match="is open in this program"):
            fit(path)
        assert fit(connection.table("t")).rows == 5


def test_orc_times_that_arrow_cannot_hold_matter_only_if_they_are_used(tmp_path):
    far, near = (pa.array([datetime(y, 1, 1)] * 2, pa.timestamp("us")) for y in (9999, 2020))
    nested = pa.StructArray.from_arrays([far], ["t"])
    table = pa.table({"end": far, "x": [1.0, 2], "at": near, "a.b": nested})
    pyarrow.orc.write_table(table, path := tmp_path / "a.orc")
    holds(opened(path, where='year("at") = 2020'), x=[1, 2])
    with suppress(pa.ArrowInvalid):
        pyarrow.orc.read_table(path)
        pytest.skip("an older pyarrow wraps such times around, and raises nothing")
    assert "end (times outside the years 1677 to 2262)" in fit(path, time="at").left_out
    assert "'end' of" in refusal(path, columns="x,end")
    assert "end" in refusal(path, where='"end" IS NULL')
