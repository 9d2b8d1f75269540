"""The catalog follows the home folder, whatever happened to either."""

import gzip
import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import mvce
from mvce.base.options import Options
from mvce.monitor.guard.actions import Action
from mvce.monitor.guard.held import FACTS, HeldRows
from mvce.pipeline.store import catalog, catalog_columns, lookup, manifest
from mvce.pipeline.store.home import DatasetStore
from mvce.sources.ingest import open_files
from mvce.sources.transforms.labels import json_rows
from tests.method.groups.fleet import Fleet
from tests.monitor.guard.lake import Lake, Telemetry
from tests.support import write_parquet

needs_duckdb_2 = pytest.mark.skipif(duckdb.__version__ < "2", reason="DuckDB 2 wrote the sample")
RELEASED = Path(__file__).with_name("format-1")
X = np.random.default_rng(0).standard_normal((50, 3))


def sql(home, query):
    with closing(duckdb.connect(home / "catalog.duckdb")) as db:
        return db.execute(query).fetchall()


def assert_held_counts(home):
    """The view has as many rows for each version and group as they say that they hold."""
    for table, keys in ("runs", "version"), ("groups", "version, key"):
        stated = sql(
            home, f"SELECT {keys}, rows_held FROM {table} WHERE rows_held > 0 ORDER BY ALL"
        )
        assert stated == sql(home, f"SELECT {keys}, count(*) FROM held GROUP BY ALL ORDER BY ALL")
        assert stated


def register(store, source, **options):
    dataset = open_files([source], Options.of(options), store.cache / "staged")
    listing = manifest.Manifest((str(source),), dataset.columns, dataset.fingerprint, dataset.files)
    manifest.write(store, listing)
    assert catalog.catch_up(store.home)


@pytest.fixture
def store(tmp_path):
    store = DatasetStore(tmp_path / "home", "runs")
    for version, data in enumerate([X, X * [1, 0, 1], X[:1]], 1):
        result = replace(mvce.fit(data), version=version, finished_at="2030-01-02T03:04:05+00:00")
        store.results.add(result)
    register(store, write_parquet(tmp_path / "lake" / "a.parquet", X))
    return store


def test_the_tables_hold_the_results_exactly(store):
    for result in lookup.history(store.name, store.home):
        where = f"WHERE dataset = 'runs' AND version = {result.version}"
        columns = "rows, log_volume, gap_bound, sample_gap, score_seconds, finished_at::VARCHAR"
        assert sql(store.home, f"SELECT {columns} FROM runs {where}") == [
            (
                *(result.rows, result.log_volume, result.gap_bound, result.sample["gap"]),
                *(result.work["seconds"]["score"], "2030-01-02 03:04:05"),
            )
        ]
        assert sql(store.home, f"SELECT center, transform, flat FROM ellipsoids {where}") == [
            (result.center.tolist(), result.transform.tolist(), result.flat.tolist())
        ]
        assert sql(store.home, f"SELECT file, row, weight FROM support {where}") == [
            tuple(row.values()) for row in result.support
        ]
    assert sql(store.home, "SELECT dataset, rows FROM manifest") == [("runs", 50)]


def test_the_view_has_the_listed_files_and_no_others(store, tmp_path):
    folder = tmp_path / "it's [a] lake*"
    write_parquet(folder / "day=1" / "a?.parquet", X)
    write_parquet(folder / "day=2" / "b.parquet", X.astype(int))
    register(store, folder)
    write_parquet(folder / "day=1" / "ab.parquet", X)
    assert sql(
        store.home, "SELECT day, count(*), max(x0) FROM runs_rows GROUP BY 1 ORDER BY 1"
    ) == [
        (1, 50, X[:, 0].max()),
        (2, 50, int(X[:, 0].max())),
    ]


def test_the_view_of_a_filter_has_the_kept_rows(store, tmp_path):
    write_parquet(tmp_path / "lake" / "all.parquet", X + 100)
    write_parquet(tmp_path / "lake" / "none.parquet", X - 100)
    register(store, tmp_path / "lake", where="x0 > 0")
    kept = np.vstack([X[X[:, 0] > 0], X + 100])
    assert np.array_equal(sql(store.home, "SELECT * FROM runs_rows"), kept)


def spoil_a_stripe_of_every_block(path):
    data = bytearray(path.read_bytes())
    for at in range(20_000, len(data) - 100, 2**18):
        data[at : at + 100] = b"\x55" * 100
    path.write_bytes(data)


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(b"not a database" * 1000),
        lambda path: path.write_bytes(path.read_bytes()[:300_000]),
        spoil_a_stripe_of_every_block,
        lambda path: sql(path.parent, "DROP TABLE support"),
        lambda path: sql(path.parent, "ALTER TABLE ellipsoids DROP COLUMN flat"),
    ],
    ids=["deleted", "emptied", "overwritten", "cut", "striped", "no table", "no column"],
)
def test_a_lost_catalog_is_rebuilt(store, harm):
    queries = [f"FROM {table}" for table in ("runs", "ellipsoids", "support", "runs_rows")]
    before = [sql(store.home, query) for query in queries]
    harm(store.home / "catalog.duckdb")
    assert catalog.catch_up(store.home)
    assert [sql(store.home, query) for query in queries] == before


def test_a_second_rebuild_keeps_the_file_that_the_first_set_aside(store):
    for text in "first", "second":
        (store.home / "catalog.duckdb").write_text(text)
        assert catalog.catch_up(store.home)
    kept = sorted(store.home.glob("*.damaged*"))
    assert [path.read_text() for path in kept] == ["first", "second"]


def test_a_newer_catalog_is_left_as_it_is(store, caplog):
    sql(store.home, "UPDATE catalog_format SET format = 4; DROP TABLE support")
    before = (store.home / "catalog.duckdb").read_bytes()
    assert not catalog.catch_up(store.home)
    assert "format 4, from a newer mvce" in caplog.text
    assert (store.home / "catalog.duckdb").read_bytes() == before


def test_a_column_that_a_later_version_added_is_kept(store):
    sql(store.home, "ALTER TABLE runs ADD COLUMN later INTEGER; UPDATE runs SET later = 7")
    store.results.add(replace(store.results.latest(), version=4))
    assert catalog.catch_up(store.home)
    assert sql(store.home, "SELECT later FROM runs ORDER BY version") == [(7,)] * 3 + [(None,)]


def test_a_users_own_table_is_left_alone(store):
    sql(store.home, "CREATE TABLE notes AS SELECT 7")
    assert catalog.catch_up(store.home)
    assert sql(store.home, "FROM notes") == [(7,)]


def test_a_connection_in_this_process_is_not_taken_for_damage(store):
    with closing(duckdb.connect(store.home / "catalog.duckdb", read_only=True)):
        assert not catalog.catch_up(store.home)
    assert not list(store.home.glob("*.damaged"))


def test_deleted_damaged_and_restored_results_are_followed(store):
    second = Path(store.results.location(2)).read_bytes()
    Path(store.results.location(1)).unlink()
    Path(store.results.location(2)).write_bytes(second[:99])
    catalog.catch_up(store.home)
    assert sql(store.home, "SELECT DISTINCT version FROM support") == [(3,)]
    Path(store.results.location(2)).write_bytes(second)
    catalog.catch_up(store.home)
    assert sql(store.home, "SELECT version FROM runs ORDER BY 1") == [(2,), (3,)]


def test_a_rebuild_does_without_the_view_of_files_that_are_gone(store, tmp_path):
    (tmp_path / "lake" / "a.parquet").unlink()
    (store.home / "catalog.duckdb").unlink()
    assert catalog.catch_up(store.home)
    assert sql(store.home, "SELECT count(*), max(view) FROM runs, datasets") == [(3, None)]


def test_a_file_name_that_is_not_unicode_is_indexed_all_the_same(store):
    support = [{"file": "/lake/caf\udce9.parquet", "row": 0, "weight": 1.0}]
    store.results.add(replace(store.results.latest(), version=4, support=support))
    assert catalog.catch_up(store.home)
    assert sql(store.home, "SELECT file FROM support WHERE version = 4") == [
        ("/lake/caf?.parquet",)
    ]
    assert not list(store.home.glob("*.damaged"))


@needs_duckdb_2
def test_a_released_catalog_is_migrated_in_place(tmp_path, caplog):
    home = shutil.copytree(RELEASED, tmp_path / "home")
    old = gzip.decompress((RELEASED / "beside" / "catalog.duckdb.gz").read_bytes())
    (home / "catalog.duckdb").write_bytes(old)
    queries = [f"FROM {table} ORDER BY ALL" for table in ("runs", "ellipsoids", "support", "notes")]
    before = [
        sql(home, query.replace("FROM runs", "SELECT * EXCLUDE stamp FROM runs"))
        for query in queries
    ]
    sql(home, "CREATE VIEW Held AS SELECT 1")
    assert not catalog.catch_up(home)
    assert "'held'. Rename it" in caplog.text
    assert sql(home, "FROM catalog_format") == [(1,)]
    sql(home, "DROP VIEW held")
    assert catalog.catch_up(home)
    for query, rows in zip(queries, before, strict=True):
        assert [row[: len(rows[0])] for row in sql(home, query)] == rows
    assert sql(home, "FROM catalog_format") == [(3,)]
    assert sql(home, "SELECT count(key), (SELECT count(*) FROM held) FROM support") == [(0, 0)]
    columns = "SELECT table_name, column_name, data_type FROM duckdb_columns() WHERE NOT internal"
    assert catalog.catch_up(tmp_path / "new")
    assert set(sql(tmp_path / "new", columns)) < set(sql(home, columns))
    assert not list(home.glob("*.damaged*"))


def test_groups_incidents_and_held_rows_are_indexed(tmp_path):
    fleet = Fleet(tmp_path).days(4)
    options = {"by": "unit", "time": "at", "id": "serial", "window": "30d", "guard": True}
    fleet.run(**options)
    caught = fleet.day(4, lambda X, unit: X[:5, 2].fill(-9999) if unit == 1 else 0).run(**options)
    fleet.day(5).run(**options)
    home, rows = fleet.store.home, caught.rows_held
    assert sql(home, "SELECT version, group_by, groups, rows_held FROM runs ORDER BY 1") == [
        (version, ["unit"], 4, rows * (version > 1)) for version in (1, 2, 3)
    ]
    assert sql(home, "SELECT window_until::DATE::TEXT FROM runs WHERE version = 2") == [
        ("2020-01-05",)
    ]
    joined = "FROM groups JOIN ellipsoids USING (dataset, version, key) WHERE version = 2"
    assert sql(home, f"SELECT key ->> 'unit', rows, center {joined} ORDER BY 1") == [
        (unit, group.rows, group.center.tolist()) for unit, group in caught.items()
    ]
    assert sql(home, "SELECT version, key ->> 'unit', rows, columns FROM incidents") == [
        (2, "unit 1", rows, ["load"])
    ]
    listed = "since, id ->> 'serial', distance, (coordinates ->> 'load')::DOUBLE, columns"
    assert sql(home, f"SELECT {listed} FROM held WHERE version = 3") == [
        (2, row["serial"], row["distance"], row["load"], row["columns"])
        for row in fleet.held(caught)
    ]


@pytest.mark.parametrize("window", [None, "7d"])
def test_held_counts_what_each_version_holds(tmp_path, window):
    lake = Lake(tmp_path, window=window)
    telemetry = Telemetry(17).add("a", 6.2, 6.4, 50).add("b", 7.2, 9.4, 9).add("b", 8.2, 8.3, 900)
    lake.follow(telemetry, 0, 6, 7, 8, 9, 11)
    lake.hold(6.3, 6.6, "a")  # over some rows that are held already
    lake.accept(1)
    lake.run(Action(revert=5))
    lake.follow(telemetry, 11, 13.25, 15.25, 17)
    lake.files[2].unlink()
    lake.run()
    home = lake.store.home
    assert catalog.catch_up(home)
    assert_held_counts(home)
    assert sql(home, "SELECT version FROM held GROUP BY version, id HAVING count(*) > 1") == []
    assert sql(home, "SELECT id, kind, state, rows, columns FROM ledger WHERE listed") == [
        (i["id"], i["kind"], i["state"], i["rows"], i["columns"]) for i in lake.incidents
    ]
    query = """SELECT version, id, strftime("until", '%xT%X+00:00') FROM incidents"""
    assert sql(home, query) == [
        (result.version, incident["id"], incident["until"])
        for result in lookup.history("fleet", home)
        for incident in result.incidents
    ]


def test_the_labels_of_a_held_row_are_those_of_a_result():
    table = pa.table(
        {
            "at": pa.array([0, 1_500_000_000, None], pa.timestamp("ns", "Europe/Paris")),
            'it\'s "n"': [7, None, -(2**62)],
            "text": [' a"\\\n ', "é", None],
            "size": [7.0, float("nan"), 0.1],
        }
    )
    facts = pa.table({name: pa.array([1, 1, 1]) for name in FACTS})
    values = np.array([[1.0, np.nan], [np.inf, 1e-300], [0.1, -2]])
    [rows] = catalog_columns.held_rows(HeldRows(facts, table, values, ["x", "X"], ["text"]))
    assert list(map(json.loads, rows["id"].to_pylist())) == json_rows(table)
    assert rows["coordinates"].to_pylist()[:2] == [
        [("x", 1), ("X", None)],
        [("x", None), ("X", 1e-300)],
    ]
