import gzip
import json
import os
import shutil
import struct
import subprocess
import sys
import zlib
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

pytest.importorskip("pyiceberg")

from pyiceberg import manifest
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.typedef import Record
from pyiceberg.types import DateType, DoubleType, StringType
from pyroaring import BitMap

import mvce
from mvce.sources.parquet.raw_files import RawFiles
from mvce.sources.storage import object_store
from tests.servers import minio, minio_endpoint  # noqa: F401
from tests.sources.helpers import holds, keys, opened, places, refusal, values, write

ROWS = pa.table({"x": [1.0, 2, 3, 1000], "y": [5.0, 6, 7, 8]})


@pytest.fixture
def catalog(tmp_path):
    where = {"uri": f"sqlite:///{tmp_path}/catalog.db", "warehouse": f"file://{tmp_path}/lake"}
    with SqlCatalog("team", **where) as catalog:
        catalog.create_namespace("db")
        yield catalog


@pytest.fixture
def table(catalog):
    table = catalog.create_table("db.trips", ROWS.schema)
    table.append(ROWS)
    table.delete("x = 1000")
    return table


def local(url):
    return Path(url.removeprefix("file://"))


def folder(table):
    return local(table.location())


def rows(source, **options):
    return sorted(values(opened(source, **options)).tolist())


def test_a_folder_a_metadata_file_and_a_copy(table, tmp_path):
    for source in (folder(table), tmp_path / "lake", table.metadata_location):
        result = mvce.fit(source, columns="x")
        assert (result.rows, result.center) == (3, pytest.approx([2]))
        snapshot = table.current_snapshot().snapshot_id
        assert result.source["iceberg_snapshots"] == {str(folder(table)): snapshot}
    assert f"Iceberg snapshot {snapshot}" in str(result)
    holds(opened(table.metadata.metadata_log[-1].metadata_file), **ROWS.to_pydict())
    assert "has no rows" in refusal(table.metadata.metadata_log[0].metadata_file)
    for source in (folder(table) / "data", folder(table) / "**/*.parquet"):
        assert "is an Iceberg table" in refusal(source)
    holds(opened(shutil.move(folder(table), tmp_path / "moved")), x=[1, 2, 3], y=[5, 6, 7])


def test_a_table_in_a_catalog(table, catalog):
    uri = {"PYICEBERG_CATALOG__TEAM__URI": catalog.properties["uri"]}
    uri["PYICEBERG_CATALOG__BAD__URI"] = "sqlite:////no/such/folder/hidden.db"
    script = """
import mvce
for name in "team/db.trips", "team/db/none", "bad/db/trips", "unknown/db/trips", "trips":
    try: print(mvce.fit(f"iceberg://{name}").source)
    except mvce.InputError as why: print(why)"""
    # pyiceberg reads its settings when it is imported.
    said = subprocess.check_output([sys.executable, "-c", script], env=os.environ | uri, text=True)
    found = f"{str(folder(table))!r}: {table.current_snapshot().snapshot_id}"
    lines = found, "no table db.none", "'bad' is running", ".pyiceberg.yaml", "CATALOG/NAMESPACE"
    assert all(part in line for part, line in zip(lines, said.splitlines(), strict=True))
    assert "hidden" not in said


def test_a_folder_with_two_candidates_is_refused(table, catalog):
    head = local(table.metadata_location)
    rival = shutil.copy(head, head.with_name(f"{head.name[:5]}-rival.metadata.json"))
    assert "does not tell which metadata file is current" in refusal(folder(table))
    rival.unlink()
    catalog.drop_table("db.trips")
    catalog.create_table("db.trips", ROWS.schema).append(ROWS)
    assert "does not tell which metadata file is current" in refusal(folder(table))


def test_a_version_hint_that_lags_is_passed(table):
    for file in folder(table).glob("metadata/*.json"):
        file.rename(file.with_name(f"v{int(file.name[:5]) + 8}.metadata.json"))
    (folder(table) / "metadata/version-hint.text").write_text("9")
    holds(opened(folder(table)), x=[1, 2, 3], y=[5, 6, 7])


def test_columns_go_by_their_ids(table, tmp_path):
    first = opened(folder(table), tmp_path / "staging")
    for old, new in ("x", "t"), ("y", "x"), ("t", "y"):
        table.update_schema().rename_column(old, new).commit()
    second = opened(folder(table), tmp_path / "staging", first.files)
    holds(second, y=[1, 2, 3], x=[5, 6, 7])
    assert set(keys(first)).isdisjoint(keys(second))
    table.update_schema().delete_column("x").commit()
    table.update_schema().add_column("x", DoubleType()).commit()
    table.append(pa.table({"y": [4.0], "x": [9.0]}))
    assert rows(folder(table), columns="y,x", where="x IS NOT NULL") == [[4, 9]]


def test_files_without_ids_go_by_the_name_mapping(catalog, tmp_path):
    added = pa.table({"x": [1.0, 2], "points": [[{"a": 1}], [{"a": 2}]]})
    table = catalog.create_table("db.added", added.schema)
    table.add_files([str(write(tmp_path / "elsewhere.parquet", added))])
    table.update_schema().rename_column("x", "z").rename_column("points.element.a", "b").commit()
    holds(opened(folder(table), where="points[1].b = 2"), z=[2])


def test_older_files_have_a_columns_default(table):
    with table.update_schema() as update:
        update.add_column("z", DoubleType(), default_value=1.5)
        update.add_column("site", StringType(), default_value="old")
        update.add_column("day", DateType(), default_value=date(2024, 1, 2))
    assert rows(folder(table), columns="x") == [[1], [2], [3]]
    holds(opened(folder(table)), x=[1, 2, 3], y=[5, 6, 7], z=[1.5] * 3)
    new = {"x": [4.0, 5], "y": [0.0, 0], "z": [9.0, 8], "site": ["new", None]}
    table.append(pa.table(new | {"day": [date(2025, 1, 1)] * 2}))
    assert rows(folder(table), columns="x,z") == [[1, 1.5], [2, 1.5], [3, 1.5], [4, 9], [5, 8]]
    assert opened(folder(table)).left_out == {"site": "text", "day": "time"}
    assert rows(folder(table), columns="x", where="z = 9") == [[4]]
    assert rows(folder(table), columns="x", where="day = '2024-01-02'") == [[1], [2], [3]]
    groups = mvce.fit(folder(table), columns="x", by="site")
    assert {key: group.rows for key, group in groups.items()} == {"old": 3, "new": 1, None: 1}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_variant_is_left_out_and_an_unknown_type_is_named(table, pack):
    table.update_schema().add_column("v", StringType()).commit()
    head = local(table.metadata_location)
    text, head = head.read_bytes(), head.with_name(f"a{'.gz' * (pack is not bytes)}.metadata.json")
    head.write_bytes(pack(text.replace(b'"string"', b'"variant"')))
    holds(opened(head), x=[1, 2, 3], y=[5, 6, 7])
    head.write_bytes(pack(text.replace(b'"string"', b'"tensor"')))
    assert "a column of the type 'tensor'" in refusal(head)


def test_partition_keys_and_promoted_columns_keep_their_values(catalog):
    ids = [Decimal(10**19 + 1), Decimal(10**19 + 2)]
    columns = {"x": pa.array([0.1, 2], pa.float32()), "k": pa.array(ids, pa.decimal128(20))}
    table = catalog.create_table("db.parts", pa.table(columns).schema)
    table.update_spec().add_identity("k").commit()
    table.append(pa.table(columns))
    table.update_schema().update_column("x", DoubleType()).commit()
    table.append(pa.table(columns | {"x": columns["x"].cast(pa.float64())}))
    assert rows(folder(table), where=f"k = {ids[1]}") == [[2], [2]]
    assert [group.rows for group in mvce.fit(folder(table), by="x", columns="x").values()] == [2, 2]


def test_identity_partitions_are_keys(catalog):
    moment = datetime(2024, 1, 1, 12, tzinfo=UTC)
    columns = {"x": [1.0, 2], "day": [date(2024, 1, 1), None], "k": [5, 6], "at": [moment] * 2}
    table = catalog.create_table("db.parts", pa.table(columns).schema)
    table.append(pa.table(columns | {"x": [3.0, 4]}))
    table.update_spec().add_identity("day").add_identity("k").add_identity("at").commit()
    table.append(pa.table(columns))
    assert rows(folder(table)) == [[1], [2], [3], [4]]
    assert rows(folder(table), where="day = '2024-01-01'", columns="x,k") == [[1, 5], [3, 5]]
    assert opened(folder(table)).key_types == {"day": "date32", "k": "int64", "at": "timestamp[us]"}


def test_a_refresh_opens_only_new_files(table, tmp_path, monkeypatch):
    first, seen, described = opened(folder(table), tmp_path / "staging"), [], RawFiles.described
    table.append(ROWS)
    monkeypatch.setattr(RawFiles, "described", lambda *a: seen.append(a[1]) or described(*a))
    second = opened(folder(table), tmp_path / "staging", first.files)
    assert (len(seen), second.rows) == (1, 7)
    assert set(keys(first)) < set(keys(second))


def add_deletes(table, path, content=manifest.DataFileContent.POSITION_DELETES):
    """Add a delete file to the current snapshot, since pyiceberg writes none."""

    class Deletes(manifest.ManifestWriterV2):
        def content(self):
            return manifest.ManifestContent.DELETES

    now = table.current_snapshot()
    ids = {"snapshot_id": now.snapshot_id, "sequence_number": now.sequence_number}
    file = manifest.DataFile.from_args(
        content=content,
        file_path=str(path),
        file_format=manifest.FileFormat(path.suffix[1:]),
        partition=Record(),
        record_count=1,
        file_size_in_bytes=path.stat().st_size,
    )
    target = table.io.new_output(f"{path}.avro")
    with Deletes(table.spec(), table.schema(), target, now.snapshot_id, "null") as writer:
        writer.add(manifest.ManifestEntry.from_args(status=1, data_file=file, **ids))
    every = [*now.manifests(table.io), writer.to_manifest_file()]
    target = table.io.new_output(now.manifest_list)
    how = {"parent_snapshot_id": None, "avro_compression": "null", **ids}
    with manifest.write_manifest_list(2, target, **how) as listed:
        listed.add_manifests(every)


def data_file(table):
    [task] = table.scan().plan_files()
    return task.file.file_path


def test_position_deletes_are_applied(table, tmp_path):
    path = data_file(table)
    for name, row in ("a", 0), ("b", 2):
        deletes = {"file_path": ["another", path, path], "pos": [1, row, row]}
        add_deletes(table, write(tmp_path / f"{name}.parquet", deletes))
    assert table.scan().to_arrow().to_pydict() == {"x": [2], "y": [6]}
    holds(dataset := opened(folder(table)), x=[2], y=[6])
    assert places(dataset) == [(str(local(path)), 1)]


def test_deletion_vectors_are_applied(table, tmp_path):
    vector = b"\xd1\xd3\x39\x64" + struct.pack("<QI", 1, 0) + BitMap([1]).serialize()
    blob = struct.pack(f">I{len(vector)}sI", len(vector), vector, zlib.crc32(vector))
    about = {"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "sequence-number": -1}
    about |= {"offset": 4, "length": len(blob)}
    about["properties"] = {"referenced-data-file": data_file(table)}
    footer = json.dumps({"blobs": [about]}).encode()
    content = b"PFA1" + blob + b"PFA1" + footer + struct.pack("<II", len(footer), 0) + b"PFA1"
    (tmp_path / "a.puffin").write_bytes(content)
    add_deletes(table, tmp_path / "a.puffin")
    holds(opened(folder(table)), x=[1, 3], y=[5, 7])


def test_equality_deletes_are_refused_by_name(table, tmp_path):
    file = write(tmp_path / "a.parquet", {"x": [1.0]})
    add_deletes(table, file, manifest.DataFileContent.EQUALITY_DELETES)
    assert "has equality deletes" in refusal(folder(table))


def test_a_damaged_table_is_named(table):
    local(data_file(table)).unlink()
    assert "is missing, though the Iceberg table lists it" in refusal(folder(table))
    for file in table.current_snapshot().manifest_list, table.metadata_location:
        local(file).write_text("{ torn")
        assert f"metadata of the Iceberg table {folder(table)}" in refusal(folder(table))


def test_without_the_extra_the_message_says_what_to_install(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyiceberg", None)
    assert "mvce[iceberg]" in refusal(folder(table))


def test_a_table_in_a_bucket(table, minio, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(object_store, "_TICK", 0)
    add_deletes(
        table, write(folder(table) / "a.parquet", {"file_path": [data_file(table)], "pos": [0]})
    )
    table.update_schema().rename_column("x", "z").commit()
    url = minio.upload(folder(table), "trips")
    shutil.rmtree(folder(table))
    for source in url, f"{url}/metadata/{local(table.metadata_location).name}":
        holds(dataset := opened(source), z=[2, 3], y=[6, 7])
        dataset.check_unchanged()
    assert dataset.fetch(np.array([0])).to_pylist() == [{"z": 2, "y": 6}]
