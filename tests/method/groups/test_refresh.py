"""A refresh gives what a fresh fit gives, and reads in proportion to the change."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.method.groups import solve
from tests.method.groups.fleet import SENSORS, Fleet


@pytest.fixture
def few_kept(monkeypatch):
    """These groups are so small that a refresh would keep all their rows."""
    monkeypatch.setattr(solve, "sample_cap", lambda budget: 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("by", [None, "unit"])
def test_any_sequence_of_appends_deletions_and_slides(tmp_path, few_kept, by, seed):
    fleet, random = Fleet(tmp_path, rows=150, seed=seed).days(4), np.random.default_rng(seed)
    options = {"by": by, "time": "at", "window": "130h", "id": "serial"}

    def change(X, unit):
        kind = random.integers(8)
        X[:] = [X + 3, X * 2, X / 9, np.exp(X), X * [1, 0, 1], X, X, X][kind]
        X[random.random(len(X)) < 0.01, unit % 3] = np.nan

    for day in range(4, 14):
        step = random.integers(6)
        fleet.units = random.integers(2, 6)
        if step == 0 and len(fleet.files) > 1:
            random.choice(fleet.files).unlink()
        elif step == 1:
            random.choice(fleet.files).rename(fleet.lake / f"a-{day}.parquet")
        else:
            fleet.day(day, change)
        result = fleet.run(**options)
        fleet.assert_fresh(result, **options)
        fleet.verify(result)
        for row in (next(iter(result.values())) if by else result).support:
            assert row["id"]["serial"] == pq.read_table(row["file"])["serial"][row["row"]].as_py()


@pytest.mark.parametrize("draw", ["standard_normal", "lognormal"])
@pytest.mark.parametrize(
    "options",
    [{"by": "unit"}, {"trim": "1%"}, {"by": "unit", "trim": "1%", "guard": True}],
    ids=str,
)
def test_a_small_append_reads_little(tmp_path, few_kept, options, draw):
    fleet = Fleet(tmp_path, units=10, rows=4000).days(4, draw=draw)
    fleet.run(**options)
    for day in range(4, 7):
        result = fleet.day(day, rows=160, draw=draw).run(**options)
        assert result.work["rows_read"] <= 0.05 * result.rows
        assert result.status == "optimal"
        assert result.drift["new_rows"] == 1600 - sum(i["rows"] for i in result.incidents)
        outside = mvce.check(result, str(fleet.lake)).outside
        assert outside == result.rows_trimmed + result.rows_held
        assert result.rows_trimmed <= 0.01 * (result.rows + result.rows_trimmed)


@pytest.mark.parametrize("by", [None, "unit"])
def test_a_slide_reads_the_new_file_and_the_edge(tmp_path, few_kept, by):
    fleet, options = Fleet(tmp_path, rows=1000).days(30), {"time": "at", "window": "492h", "by": by}
    fleet.run(**options)
    result = fleet.day(30).run(**options)
    assert result.work["rows_read"] <= 3 * 4000
    assert result.drift["new_rows"] == 4000
    fleet.assert_fresh(result, **options)


def test_only_the_groups_that_changed_are_solved_and_drift_is_by_group(tmp_path):
    fleet = Fleet(tmp_path).days(3)
    first = fleet.run(by="unit")
    again = fleet.run(by="unit")
    assert (again.version, again.work["rows_read"], again.work["groups_solved"]) == (1, 0, 0)
    assert again.work["cached"] == ["ingest", "group", "solve", "persist"]
    rows = {"unit": ["unit 1", "unit 2", "new"], "heat": [10.0, 20.0, 0], "load": [10.0, 20.0, 0]}
    pq.write_table(pa.table({**rows, "flow": [19.0, 20.0, 0]}), fleet.lake / "more.parquet")
    second = fleet.run(by="unit")
    assert second.work["groups_solved"] == 2
    assert second.drift == {
        "previous": 1,
        "new_rows": 3,
        "new_rows_outside": 1,
        "groups_new": 1,
        "groups_gone": [],
    }
    assert second["unit 1"].drift["stretch_columns"] == ["flow"]
    assert (second["unit 0"].drift["volume_ratio"], second["new"].drift) == (1, None)
    assert np.array_equal(second["unit 2"].transform, first["unit 2"].transform)
    (fleet.lake / "more.parquet").unlink()
    assert fleet.run(by="unit").drift["groups_gone"] == [{"unit": "new"}]


def test_a_file_that_moves_to_another_partition_changes_its_group(tmp_path):
    fleet = Fleet(tmp_path).days(1)
    (folder := fleet.lake / "site=a").mkdir()
    fleet.path(0).rename(folder / "x.parquet")
    assert list(fleet.run(by="site")) == ["a"]
    folder.rename(fleet.lake / "site=b")
    assert list(fleet.run(by="site")) == ["b"]


def test_a_dataset_may_gain_and_lose_its_groups(tmp_path):
    fleet = Fleet(tmp_path).days(2)
    for version, by in enumerate([None, "unit", "serial", None], 1):
        options = {"by": by, "columns": SENSORS, "where": "heat > 30"}
        fleet.assert_fresh(result := fleet.run(guard=True, **options), **options)
        assert result.version == version
