"""--by: each group gets the ellipsoid of its own rows, whatever the keys and the sizes."""

import json
import pickle
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.method.groups import solve, spool
from tests.method.groups.fleet import Fleet, verify_groups
from tests.support import mvce_command, verify

RANDOM = np.random.default_rng(0)


def table(keys, X):
    return pa.table({"k": keys, **{f"x{j}": X[:, j].copy() for j in range(X.shape[1])}})


def test_interleaved_groups_are_proven_in_one_read(tmp_path):
    fleet = Fleet(tmp_path, units=7).days(3)
    groups = mvce.fit(str(fleet.lake), by="unit")
    assert list(groups) == [f"unit {unit}" for unit in range(7)]
    assert (groups.format, groups.status, groups.rows) == (2, "optimal", 10_500)
    assert groups.work["rows_read"] == 10_500
    verify_groups(groups, fleet.files)


@pytest.mark.parametrize("spilled", [False, True])
def test_groups_of_every_size_and_shape(tmp_path, monkeypatch, spilled):
    if spilled:  # as if the data were far larger than memory
        monkeypatch.setattr(solve, "_SPOOLED", 1e-4)
        monkeypatch.setattr(solve, "_GATHERED", 1e-4)
    sizes = [60_000, 1, 2, 3, 40, 40, 3000, 5]
    keys = RANDOM.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = RANDOM.lognormal(size=(len(keys), 3))
    X[keys == 4, 1] = 7.0
    X[keys == 5] = [1, 2, 3]
    X[keys == 7, 2] = np.nan
    X[np.flatnonzero(keys == 6)[:9], 0] = np.inf
    pq.write_table(table(keys, X), file := tmp_path / "a.parquet", row_group_size=9000)
    groups = mvce.fit(file, by="k")
    assert [group.rank for group in groups.values()] == [3, 0, 1, 2, 2, 0, 3]
    assert (groups.groups_empty, groups.rows_skipped) == (1, 14)
    assert (groups.missing, groups[6].missing) == ({"x0": 9, "x2": 5}, {"x0": 9})
    assert groups.work["rows_read"] == len(keys)
    verify_groups(groups, [file])


@pytest.mark.parametrize(
    ("keys", "listed"),
    [
        (pa.array(["a'; DROP", "../<b>", None, ""]), ["", "../<b>", "a'; DROP", None]),
        (pa.array(["007", "7", "null", None]), ["007", "7", "null", None]),
        (pa.array([2**62 + 1, 2**62, -1, None]), [-1, 2**62, 2**62 + 1, None]),
        (pa.array([0.1, 2.0, float("nan"), None], pa.float32()), [0.1, 2, None]),
        (pa.array([True, False, None, True]), [False, True, None]),
        (pa.array([date(2020, 1, 2)] * 3 + [None]), ["2020-01-02", None]),
        (pa.array([datetime(2020, 1, 2, tzinfo=UTC)] * 4, pa.timestamp("ns", "Asia/Tokyo")), None),
        (pa.array([Decimal("1.50"), Decimal("2.00")] * 2), [1.5, 2]),
        (pa.array([b"a", b"b"] * 2), ["a", "b"]),
        (pa.array(["b", "a"] * 2).dictionary_encode(), ["a", "b"]),
        (pa.array(["b", "a"] * 2, pa.string_view()), ["a", "b"]),
        (pa.nulls(4), [None]),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_keys_of_any_type_are_found_as_they_are_and_after_loading(keys, listed):
    groups = mvce.fit(table(keys, np.arange(4.0)[:, None]), by="k")
    loaded = mvce.load(groups.to_json())
    assert list(groups) == list(loaded) == (listed or ["2020-01-02T00:00:00"])
    assert loaded.to_json() == groups.to_json()
    for row, key in enumerate(keys.to_pylist()):
        assert loaded[0.1 if row == 0 and listed == [0.1, 2, None] else key].ellipsoid.contains(
            [row]
        )


def test_several_columns_with_a_partition_key_and_a_filter(tmp_path):
    X = RANDOM.standard_normal((400, 2))
    for site in "north", "south", "__HIVE_DEFAULT_PARTITION__":
        (tmp_path / f"site={site}").mkdir()
        pq.write_table(table(np.arange(400) % 2, X), tmp_path / f"site={site}" / "a.parquet")
    groups = mvce.fit(tmp_path, by="site,k", where="x0 > 0")
    assert list(groups) == [(site, k) for site in ("north", "south", None) for k in (0, 1)]
    assert groups.columns == ["x0", "x1"]
    kept = np.where((X[:, :1] > 0) & (np.arange(400)[:, None] % 2 == 1), X, np.nan)
    verify(groups[None, 1], kept)
    with pytest.raises(KeyError):
        groups["north"]


def test_a_key_is_one_group_whichever_type_a_file_gives_it(tmp_path):
    for name, keys in {"a": [7, 8], "b": [7.0, 8.0], "c": ["7", "x"]}.items():
        pq.write_table(table(keys, RANDOM.random((2, 1))), tmp_path / f"{name}.parquet")
    groups = mvce.fit(tmp_path, by="k")
    assert {key: group.rows for key, group in groups.items()} == {8: 2, "7": 3, "x": 1}


@pytest.mark.parametrize(
    "options",
    [{"trim": "2%"}, {"centered": True}, {"solver": "wa", "tol": 1e-6}, {"sample_size": 50}],
    ids=str,
)
def test_options_apply_within_each_group(options):
    X, keys = RANDOM.standard_cauchy((3000, 3)), np.arange(3000) % 3
    for key, group in mvce.fit(table(keys, X), by="k", **options).items():
        alone = mvce.fit(X[keys == key], **options)
        assert (group.rows, group.rows_trimmed) == (alone.rows, alone.rows_trimmed)
        assert group.log_volume == pytest.approx(alone.log_volume, abs=1e-5)
        inside = group.ellipsoid.contains(X) | (not group.rows_trimmed)
        verify(group, np.where(((keys == key) & inside)[:, None], X, np.nan), gap=1e-5)


def test_trimming_leaves_a_small_group_a_row():
    groups = mvce.fit(table([0, 1, 1, 1], RANDOM.random((4, 2))), by="k", trim=5)
    assert [group.rows for group in groups.values()] == [1, 1]


def test_an_id_is_refused_as_a_key_before_the_data_is_read(tmp_path):
    rows = 3 * spool.MAX_GROUPS
    pq.write_table(table(np.arange(rows), np.zeros((rows, 1))), tmp_path / "a.parquet")
    with pytest.raises(mvce.InputError, match=r"'k' in .* more than 100,000 .* looks like an id"):
        mvce.fit(tmp_path, by="k")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "kk"}, "no column 'kk', which --by names"),
        ({"id": "serial"}, "no column 'serial', which --id names"),
        ({"by": "k", "guard": True}, "mvce run"),
        ({"by": "k", "columns": "x0,x1"}, "no complete row.*'x0', 'x1'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(mvce.InputError, match=message):
        mvce.fit(table([1, 2], np.array([[1, np.nan], [np.nan, 1]])), **options)


@pytest.mark.parametrize("by", [None, "unit"])
def test_ids_travel_with_the_support(tmp_path, by):
    fleet = Fleet(tmp_path).days(2)
    result = mvce.fit(str(fleet.lake), by=by, id="serial", time="at")
    for row in (result["unit 2"] if by else result).support:
        (source,) = pq.read_table(row["file"]).slice(row["row"], 1).to_pylist()
        key = {"unit": source["unit"]} if by else {}
        assert row["id"] == {**key, "at": source["at"].isoformat(), "serial": source["serial"]}


@pytest.mark.parametrize("by", [None, "k"])
def test_coordinates_that_are_no_measurements_are_noted_and_kept(by):
    data = {
        "k": np.array(["a", "b"] * 200),
        "n": np.arange(400) // 2,
        "fwVersion": np.repeat([1.2, 1.3], 200),
        "device_id": RANDOM.integers(0, 9, 400),
        "sorted": np.sort(RANDOM.random(400)),
        "humid": RANDOM.integers(0, 99, 400),
    }
    result = mvce.fit(data, by=by)
    assert result.columns == list(data)[1:]
    assert result.id_like == {
        "n": "a counter",
        "fwVersion": "a version number",
        "device_id": "an id",
    }


def test_the_stored_form(tmp_path):
    fleet = Fleet(tmp_path, units=2, rows=30).days(1)
    out = tmp_path / "groups.json"
    printed = mvce_command("fit", fleet.lake, "--by", "unit", "--json", "--out", out).stdout
    document, groups = json.loads(printed), mvce.load(out)
    assert isinstance(groups, mvce.Groups)
    assert (document["format"], document["by"], document["incidents"]) == (2, ["unit"], [])
    assert [group["key"] for group in document["groups"]] == [{"unit": key} for key in groups]
    assert mvce.load(groups["unit 1"].to_json()).key == {"unit": "unit 1"}
    assert pickle.loads(pickle.dumps(groups)).to_json() == groups.to_json()
    with pytest.raises(TypeError):
        groups["unit 9"] = None
    for damage, message in [
        (lambda d: d["groups"].clear(), "no groups"),
        (lambda d: d["groups"][0].pop("key"), r"groups\[0\].key"),
        (lambda d: d["groups"][1].update(rank=7), "rank is 7"),
        (lambda d: d["groups"].append(d["groups"][0]), "two groups"),
        (lambda d: d.update(format=3), "Upgrade"),
    ]:
        damage(damaged := json.loads(printed))
        with pytest.raises(mvce.InputError, match=message):
            mvce.load(json.dumps(damaged))
