import base64
import json
import pickle
import struct
import sys
import uuid
import zlib
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import mvce
from mvce.pipeline.store.catalog_view import view_query
from mvce.sources.discovery.listing import snapshot
from mvce.sources.lakes.delta_vectors import VectorFiles
from mvce.sources.manifest import Manifest
from tests.sources.helpers import holds, keys, opened, places, refusal, values, write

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


def actions(table, kind):
    logs = sorted((table / "_delta_log").glob("*.json"))
    every = [json.loads(line) for log in logs for line in log.read_text().splitlines()]
    return [found[kind] for found in every if kind in found]


def action(table, kind):
    """The latest action of a kind in the log."""
    return actions(table, kind)[-1]


def protocol(*names):
    features = {"readerFeatures": names, "writerFeatures": names}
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


def delete_rows(table, add, rows):
    """Commit a deletion vector for a file, as the protocol lays it out."""
    # The magic number, and a 64-bit Roaring bitmap with one container, of up to 4,096 rows.
    head = struct.pack("<IQIIIHHI", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16)
    bitmap = head + np.sort(rows).astype("<u2").tobytes()
    stored = struct.pack(f">BI{len(bitmap)}sI", 1, len(bitmap), bitmap, zlib.crc32(bitmap))
    number = len(list(table.glob("*.bin")))
    (table / f"deletion_vector_{uuid.UUID(int=number)}.bin").write_bytes(stored)
    vector = {"storageType": "u", "pathOrInlineDv": f"{number:020}", "offset": 1}
    vector |= {"sizeInBytes": len(bitmap), "cardinality": len(rows)}
    remove = {key: add[key] for key in ("path", "deletionVector") if key in add}
    both = {"remove": remove | {"dataChange": True}}, {"add": add | {"deletionVector": vector}}
    commit(table, protocol("deletionVectors"), *both)


@pytest.mark.parametrize("group", [700, 60_000])
def test_deleted_rows_are_left_out_and_the_rest_keep_their_numbers(tmp_path, group):
    rng = np.random.default_rng(group)
    X = rng.standard_normal((60_000, 12))
    gone = np.unique([*range(2100), *rng.integers(0, 60_000, 1500), 59_999])
    X[gone] *= 100
    columns = {f"x{j}": X[:, j] for j in range(12)}
    deltalake.write_deltalake(table := tmp_path / "a b", pa.table(columns))
    write(file := next(table.glob("*.parquet")), columns, row_group_size=group)
    delete_rows(table, action(table, "add"), gone)
    (link := tmp_path / "link").symlink_to(table)
    live = np.setdiff1d(np.arange(60_000), gone)
    dataset = pickle.loads(pickle.dumps(opened(link)))
    for budget in 2**16, 2**26:
        np.testing.assert_array_equal(values(dataset, budget), X[live])
    head = pickle.loads(pickle.dumps(dataset.shard([0]))).read(0, 2**26, 5)
    np.testing.assert_array_equal(np.hstack(list(head)).T, X[live[:5]])
    labels = (dataset.read_labels(b, ["x3"], 2**20) for b in range(len(dataset.blocks)))
    np.testing.assert_array_equal(np.hstack([b["x3"] for run in labels for b in run]), X[live, 3])
    for kept, rows in (opened(table), live), (opened(table, where="x0 > 1"), live[X[live, 0] > 1]):
        assert places(kept) == [(str(file), row) for row in rows]
        assert kept.fetch(np.array([7, 0]))["x1"].to_pylist() == X[rows[[7, 0]], 1].tolist()


def test_a_new_deletion_vector_changes_its_file_alone(table, tmp_path):
    [pair] = (a for a in actions(table, "add") if "a b" in a["partitionValues"]["city"])
    datasets, stamps = [opened(table, tmp_path / "staging")], [snapshot([table])]
    for row, left in (0, 2), (1, 1):
        delete_rows(table, action(table, "add") if row else pair, [row])
        datasets.append(opened(table, tmp_path / "staging", datasets[-1].files))
        holds(datasets[-1], x=[left, 3])
        assert snapshot([table]) not in stamps
        stamps.append(snapshot([table]))
    assert [len(set(same)) for same in zip(*map(keys, datasets), strict=True)] == [3, 1]
    assert len({dataset.fingerprint for dataset in datasets}) == 3
    assert view_query(Manifest((), (), "", datasets[-1].files)) is None
    delete_rows(table, action(table, "add"), [0, 1])
    holds(opened(table), x=[3])
    for vector in table.glob("*.bin"):
        vector.unlink()
    assert "Cannot read the Delta log" in refusal(table)


def test_a_column_whose_values_are_all_deleted_is_empty(tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"x": [1, 2, 3], "y": [5, None, None]}))
    delete_rows(tmp_path, action(tmp_path, "add"), [0])
    holds(opened(tmp_path), x=[2, 3])


def mapped(name, physical, id_, type_="long"):
    marks = {"delta.columnMapping.id": id_, "delta.columnMapping.physicalName": physical}
    return {"name": name, "type": type_, "nullable": True, "metadata": marks}


@pytest.mark.parametrize("mode", ["name", "id"])
def test_columns_are_mapped_at_any_depth(tmp_path, mode):
    def stored(name, id_, type_):
        name = name if mode == "name" else f"other-{name}"
        return pa.field(name, type_, metadata={"PARQUET:field_id": str(id_)})

    number = pa.int64()
    inner = pa.struct([stored("col-5", 5, number)])
    fields = [stored(name, id_, number) for id_, name in enumerate("xyz", 1)]
    schema = pa.schema([*fields, stored("s", 4, inner)])
    rows = pa.table([[1, 2], [3, 4], [5, 6], [(7,), (8,)]], schema=schema)
    deltalake.write_deltalake(tmp_path, pa.table({"x": [0, 0], "k": [9, 9]}), partition_by="k")
    write(next(tmp_path.glob("*/*.parquet")), rows)
    # x and y have swapped names, z was dropped and added again, and the partition key is renamed.
    struct_ = {"type": "struct", "fields": [mapped("a", "col-5", 5)]}
    columns = [mapped("y", "x", 1), mapped("x", "y", 2), mapped("z", "col-6", 6)]
    columns += [mapped("s", "s", 4, struct_), mapped("key", "k", 7)]
    metadata = action(tmp_path, "metaData") | {
        "schemaString": json.dumps({"type": "struct", "fields": columns}),
        "partitionColumns": ["key"],
        "configuration": {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "7"},
    }
    commit(tmp_path, protocol("columnMapping"), {"metaData": metadata})
    holds(opened(tmp_path), y=[1, 2], x=[3, 4])
    holds(opened(tmp_path, where="s.a = 8 AND z IS NULL", columns="x,key"), x=[4], key=[9])
    row = opened(tmp_path).fetch(np.array([1])).to_pylist()
    assert row == [{"y": 2, "x": 4, "s": {"a": 8}, "key": 9}]


def test_tables_that_spark_and_databricks_wrote(public_data):
    holds(opened(public_data / "delta/table-with-dv-small"), value=range(1, 9))
    renamed = public_data / "delta/table_with_partitioning_mapping"
    holds(opened(renamed, columns="newid", where="description LIKE '% data'"), newid=[2, 1])


def test_partition_keys_have_the_schemas_types(tmp_path):
    rows = {"x": [1, 2], "big": [2**62, 2**62 + 1], "real": [1.0, np.inf], "no": [None, None]}
    rows["no"] = pa.array(rows["no"], pa.date32())
    deltalake.write_deltalake(tmp_path, pa.table(rows), partition_by=["big", "real", "no"])
    dataset = opened(tmp_path, where=f"big = {2**62 + 1}")
    assert dataset.key_types == {"big": "int64", "real": "float64", "no": "date32"}
    holds(dataset, x=[2])


def test_a_library_that_is_too_old_is_refused(table, monkeypatch):
    monkeypatch.setattr(deltalake, "__version__", "1.1.4")
    assert "needs deltalake 1.7 or later, and this is 1.1.4" in refusal(table)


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


def test_a_deleted_row_does_not_end_the_window(tmp_path):
    days = [date(2020, 1, day) for day in (1, 2, 3, 4, 28)]
    deltalake.write_deltalake(tmp_path, pa.table({"day": days, "x": [1.0, 2, 4, 8, 16]}))
    delete_rows(tmp_path, action(tmp_path, "add"), [4])
    result = mvce.fit(tmp_path, time="day", window="2d")
    assert (result.rows, result.window["until"][:10]) == (2, "2020-01-04")
    assert result.center.tolist() == pytest.approx([6])


def declare(table, features, configuration={}, **types):  # noqa: B006
    """Commit another schema. A column is its type, or its whole field."""
    plain = {"nullable": True, "metadata": {}}
    fields = [t if "name" in t else {"name": n, "type": t, **plain} for n, t in types.items()]
    schema = {"schemaString": json.dumps({"type": "struct", "fields": fields})}
    metadata = action(table, "metaData") | schema | {"configuration": configuration}
    commit(table, *([protocol(*features)] if features else []), {"metaData": metadata})


@pytest.mark.parametrize(
    ("old", "declared", "new"),
    [
        (pa.scalar(date(2026, 3, 1)), "timestamp_ntz", datetime(2026, 3, 1)),
        (pa.scalar(0.1, pa.float32()), "double", float(np.float32(0.1))),
        (pa.scalar(7, pa.int8()), "long", 7),
        (pa.scalar(7, pa.int32()), "double", 7.0),
        (pa.scalar(2**62), "decimal(22,2)", Decimal(f"{2**62}.00")),
        (pa.scalar(Decimal("1.5")), "decimal(9,3)", Decimal("1.500")),
    ],
)
def test_widened_types_are_converted_beside_deleted_rows(tmp_path, old, declared, new):
    column = pa.repeat(old, 3)
    lists = pa.ListArray.from_arrays([0, 1, 2, 3], column)
    deltalake.write_deltalake(tmp_path, pa.table({"x": [1.0, 2, 99], "k": column, "v": lists}))
    delete_rows(tmp_path, action(tmp_path, "add"), [2])
    array = {"type": "array", "elementType": declared, "containsNull": True}
    features = "typeWidening", "deletionVectors", "timestampNtz"
    declare(tmp_path, features, x="double", k=declared, v=array)
    holds(dataset := opened(tmp_path, columns="x"), x=[1, 2])
    assert repr(dataset.fetch(np.array([0])).to_pylist()) == repr(
        [{"x": 1.0, "k": new, "v": [new]}]
    )


def test_columns_are_mapped_only_if_the_protocol_says_so(tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"x": [1], "y": [2], "k": [3]}), partition_by="k")
    fields = {"x": mapped("x", "y", 1), "y": mapped("y", "x", 2), "k": mapped("k", "col-3", 3)}
    for features in (), ("timestampNtz",):
        declare(tmp_path, features, {"delta.columnMapping.mode": "name"}, **fields)
        holds(opened(tmp_path, columns="x,y,k"), x=[1], y=[2], k=[3])


def test_an_unused_variant_is_left_out(tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"x": [1.0, 2]}))
    for features in ["variantType"], ["variantType", "variantShredding-preview"]:
        declare(tmp_path, features, x="double", v="variant")
        holds(opened(tmp_path), x=[1, 2])


@pytest.mark.parametrize(
    "column",
    [
        pa.array([Decimal(10**19 + 1), Decimal(10**19 + 2)], pa.decimal128(20)),
        pa.array([Decimal(10**17 + 1), Decimal(10**17 + 2)], pa.decimal128(18)),
        pa.array([Decimal("1.50"), Decimal("20.00")], pa.decimal128(9, 2)),
        pa.array([0.1, 0.7], pa.float32()),
        pa.array([datetime(2026, 3, 1), datetime(2026, 3, 1, 0, 0, 0, 1)]),
    ],
    ids=lambda column: str(column.type),
)
def test_a_partition_key_is_the_same_as_in_a_file(tmp_path, column):
    rows = pa.table({"x": [1.0, 2], "k": column})
    deltalake.write_deltalake(tmp_path / "t", rows, partition_by="k")
    groups = [mvce.fit(data, by="k") for data in (tmp_path / "t", rows)]
    assert list(map(str, groups[0])) == list(map(str, groups[1]))


@pytest.mark.parametrize("runs", [False, True])
@pytest.mark.parametrize("chunks", [1, 6])
def test_every_kind_of_bitmap_is_read_from_the_log_itself(runs, chunks):
    roaring = pytest.importorskip("pyroaring")
    rng = np.random.default_rng(0)
    kinds = [np.arange(9, 30_000), rng.integers(0, 2**16, 9000), np.array([0, 65_535])]
    rows = np.unique(np.hstack([kinds[k % 3] + k * 2**16 for k in range(chunks)] + [2**32 + 5]))
    stored = roaring.BitMap64(rows.tolist(), optimize=runs).serialize()
    bitmap = struct.pack("<I", 1681511377) + stored
    z85 = bytes.maketrans(
        bytes(base64.b85encode(struct.pack(">I", digit))[-1] for digit in range(85)),
        b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
    )
    text = base64.b85encode(bitmap, pad=True).translate(z85).decode()
    vector = {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(bitmap)}
    found = VectorFiles(None).rows(vector | {"cardinality": len(rows)})
    np.testing.assert_array_equal(found, rows)


def test_a_damaged_deletion_vector_is_refused(tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"x": [1, 2, 3]}))
    delete_rows(tmp_path, action(tmp_path, "add"), [0])
    stored = (path := next(tmp_path.glob("*.bin"))).read_bytes()
    path.write_bytes(stored[:-6] + b"\1" + stored[-5:])
    assert "the checksum is wrong" in refusal(tmp_path)
