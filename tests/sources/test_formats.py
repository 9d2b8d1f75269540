"""Workbooks, archives and the other formats that libraries read for us, and the limits on all."""

import gzip
import json
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.sources.convert import compression
from tests.support import mvce_command, write_parquet

X = np.random.default_rng(0).standard_normal((40, 2)).round(3) + 5
TABLE = pa.table({"unit": ["1A", "2B"] * 20, "a": X[:, 0], "b": X[:, 1]})
ROWS = [list(row.values()) for row in TABLE.to_pylist()]


def text(rows=ROWS):
    return "".join(",".join(map(str, row)) + "\n" for row in [TABLE.column_names, *rows])


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def archive(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("data/one.csv", text(ROWS[:25]))
        file.writestr("data/two.csv", text(ROWS[25:]))
        file.writestr("README.txt", "Two runs of the rig.")
        file.writestr("__MACOSX/data/._one.csv", b"\0\5\26\7")


def zstd(path):
    with pa.CompressedOutputStream(str(path), "zstd") as file:
        file.write(text().encode())


TITLED = [["Rig 7"], [], TABLE.column_names, *ROWS, ["Yhteensä", *X.sum(axis=0).tolist()]]
WRITERS = {
    "a.xlsx": lambda path: workbook(path, rig=TITLED),
    "a.jsonl": lambda path: path.write_text("\n".join(map(json.dumps, TABLE.to_pylist()))),
    "a.orc": lambda path: pyarrow.orc.write_table(TABLE, path),
    "a.csv.zst": zstd,
    "a.zip": archive,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_reads_as_a_table_would_beside_notes_and_locks(tmp_path, name):
    WRITERS[name](tmp_path / name)
    (tmp_path / "notes.txt").write_text("Run on 3 May, with the old pump.\nAsk about unit 2.\n")
    (tmp_path / "~$a.xlsx").write_bytes(b"\x05Admin" + b" " * 150)
    result = mvce.fit(tmp_path)
    assert (result.rows, result.columns) == (40, ["a", "b"])
    assert result.log_volume == pytest.approx(mvce.fit(X).log_volume)
    assert [g.rows for g in mvce.fit(tmp_path, by="unit").values()] == [20, 20]


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_named(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(mvce.InputError, match=name):
        mvce.fit(path)


def test_table_chooses_a_sheet(tmp_path):
    workbook(path := tmp_path / "a.xlsx", rig=TITLED, other=[["c"], [1], [2.5]])
    with pytest.raises(mvce.InputError, match="--table"):
        mvce.fit(path)
    assert mvce.fit(path, table="other").center.tolist() == pytest.approx([1.75])


def test_expansion_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(compression, "ALWAYS_BYTES", 2**20)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(bomb := b"1,2\n" * 2**20))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.csv", bomb)
    for name in "a.csv.gz", "a.zip":
        with pytest.raises(mvce.InputError, match="200 times its size"):
            mvce.fit(tmp_path / name)


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.parquet", "a.jsonl", "a.arrow"])
def test_too_many_columns_are_refused(tmp_path, name):
    wide, path = np.random.default_rng(0).random((3, 2500)), tmp_path / name
    table = pa.table({f"x{j}": column for j, column in enumerate(wide.T)})
    if name == "a.arrow":
        with pa.ipc.new_file(path, table.schema) as writer:
            writer.write_table(table)
    elif name == "a.jsonl":
        path.write_text("\n".join(map(json.dumps, table.to_pylist())))
    elif name == "a.csv":
        np.savetxt(path, wide, delimiter=",")
    else:
        (np.save if name == "a.npy" else write_parquet)(path, wide)
    with pytest.raises(mvce.InputError, match="2,000"):
        mvce.fit(path)


def test_only_the_parts_that_a_spark_stream_committed_are_read(tmp_path):
    parts = [write_parquet(tmp_path / "d=1" / f"part {k}.parquet", X * k) for k in (1, 2, 90)]
    (log := tmp_path / "_spark_metadata").mkdir()
    for name, part in ("0", 2), ("9.compact", 0), ("10", 1):
        entry = {"path": f"s3a://moved/d=1/part%20{[1, 2, 90][part]}.parquet", "action": "add"}
        (log / name).write_text(f"v1\n{json.dumps(entry)}\n")
    for source in tmp_path, f"{tmp_path}/*/*.parquet", tmp_path / "d=1":
        assert mvce.fit(source).log_volume == pytest.approx(mvce.fit(parts[:2]).log_volume)


def test_an_abort_inside_pyarrow_leaves_the_files_name(tmp_path):
    pq.write_table(TABLE, path := tmp_path / "a.parquet")
    (tmp_path / "sitecustomize.py").write_text(
        "import os, pyarrow.parquet as pq\npq.ParquetReader = lambda: os.abort()"
    )
    done = mvce_command("fit", path, env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, f"Cannot read {path}" in done.stderr) == (2, True)
