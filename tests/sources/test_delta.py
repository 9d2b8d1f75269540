import json
import struct
import sys
import uuid
import zlib
from datetime import date

import numpy as np
import pyarrow as pa
import pytest

import mvce
from mvce.sources.discovery.listing import snapshot
from tests.sources.helpers import holds, keys, opened, refusal, values, write

deltalake = pytest.importorskip("deltalake")


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "lake" / "my täble"
    rows = pa.table({"x": [1.0, 2, 3, 1000], "city": ["a b%20/", "a b%20/", "c", "c"]})
    deltalake.write_deltalake(path, rows, partition_by="city")
    deltalake.DeltaTable(path).delete("x = 1000")
    return path


def commit(table, *actions):
    log = table / "_delta_log"
    version = len(list(log.glob("*.json")))
    (log / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def action(table, kind):
    """The latest action of a kind in the log."""
    logs = sorted((table / "_delta_log").glob("*.json"))
    every = [json.loads(line) for log in logs for line in log.read_text().splitlines()]
    return [found[kind] for found in every if kind in found][-1]


def protocol(feature):
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}


def test_the_current_version_is_read_and_recorded(table):
    for source in (table, table.parent, table.parent / "*"):
        result = mvce.fit(source)
        assert (result.rows, result.left_out) == (3, {"city": "partition key"})
        assert result.log_volume == pytest.approx(np.log(2))
        assert result.source["delta_versions"] == {str(table): 1}
    holds(opened(table, where="city = 'a b%20/'"), x=[1, 2])


def test_an_append_keeps_the_old_keys(table, tmp_path):
    first, before = opened(table, tmp_path / "staging"), snapshot([table])
    deltalake.write_deltalake(table, pa.table({"x": [9.0], "city": ["d"]}), mode="append")
    second = opened(table, tmp_path / "staging", first.files)
    assert set(keys(first)) < set(keys(second))
    assert before.items() < snapshot([table]).items()


def test_a_column_added_later_is_null_in_older_files(table):
    more = pa.table({"x": [9.0], "city": ["d"], "y": [5]})
    deltalake.write_deltalake(table, more, mode="append", schema_mode="merge")
    holds(opened(table), x=[1, 2, 3, 9], y=[np.nan] * 3 + [5])
    holds(opened(table, where="y > 0"), x=[9], y=[5])


def test_typed_partition_keys(tmp_path):
    rows = {"x": [1, 2], "day": [date(2024, 1, 1), None], "on": [True, False], "k": [5, 10]}
    deltalake.write_deltalake(tmp_path, pa.table(rows), partition_by=["day", "on", "k"])
    holds(opened(tmp_path, where="day = '2024-01-01' AND \"on\" AND k < 10"), x=[1])
    assert sorted(values(opened(tmp_path, columns="k,x")).tolist()) == [[5, 1], [10, 2]]


def test_loose_files_are_never_read(table):
    parts = sorted(table.glob("*/*.parquet"))
    for source in (table / "*/*.parquet", table / "city=c", table.parent / "**/*.parquet", parts):
        assert "is a Delta table" in refusal(source)


def test_deletion_vectors_are_refused_once_a_file_has_one(table):
    commit(table, protocol("deletionVectors"))
    holds(opened(table), x=[1, 2, 3])
    add = action(table, "add")
    # The magic number, and a 64-bit Roaring bitmap that holds row 0.
    bitmap = struct.pack("<IQIIIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 0)
    stored = struct.pack(f">BI{len(bitmap)}sI", 1, len(bitmap), bitmap, zlib.crc32(bitmap))
    (table / f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(stored)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "sizeInBytes": 34, "cardinality": 1}
    remove = {"path": add["path"], "dataChange": True}
    commit(table, {"remove": remove}, {"add": add | {"deletionVector": vector | {"offset": 1}}})
    assert "deletion vectors" in refusal(table)


def test_column_mapping_is_refused(table):
    metadata = action(table, "metaData")
    schema = json.loads(metadata["schemaString"])
    for number, field in enumerate(schema["fields"], 1):
        names = {"id": number, "physicalName": field["name"]}
        field["metadata"] = {f"delta.columnMapping.{key}": value for key, value in names.items()}
    metadata["schemaString"] = json.dumps(schema)
    metadata["configuration"] = {"delta.columnMapping.mode": "name"}
    commit(table, protocol("columnMapping"), {"metaData": metadata})
    assert "column mapping" in refusal(table)


def test_an_unknown_feature_is_refused_by_name(table):
    commit(table, protocol("rowShuffling"))
    assert "rowShuffling" in refusal(table)


def test_a_damaged_table_is_named(table):
    for part in (table / "city=c").iterdir():
        part.unlink()
    assert "is missing, though version 1" in refusal(table)
    (table / "_delta_log" / f"{1:020}.json").write_text("{ torn")
    assert f"Cannot read the Delta log of {table}" in refusal(table)


def test_without_the_extra_the_message_says_what_to_install(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "mvce[delta]" in refusal(table)


def test_a_key_that_the_table_declares_as_text_stays_text(tmp_path):
    rows = pa.table({"x": [1, 2], "zip": ["02134", "90210"]})
    deltalake.write_deltalake(tmp_path, rows, partition_by="zip")
    holds(opened(tmp_path, where="zip LIKE '0%'"), x=[1])


def test_a_writers_own_columns_are_no_part_of_the_table(tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"x": [1, 2, 3]}))
    write(next(tmp_path.glob("*.parquet")), {"x": [1, 2, 3], "_row-id-col-7": [0, 5, 1]})
    holds(opened(tmp_path), x=[1, 2, 3])
    holds(opened(tmp_path, where="x > 1"), x=[2, 3])


def test_a_path_that_deltalake_would_decode_is_refused(table):
    assert "its path has '%41'" in refusal(table.rename(table.with_name("a%41")))
