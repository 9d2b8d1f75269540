"""`check` with groups, alarm limits, ids, and the fit's filter."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.cli import main
from tests.monitor.outside.test_find_outside import grouped


def interval(low, high, **fields):
    return replace(mvce.fit({"x": [low, high]}), **fields)


def said(check):
    return " ".join(repr(check).split())


def save(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return path


@pytest.fixture
def strict(tmp_path, capsys):
    def run(fitted, data, *flags):
        (tmp_path / "fit.json").write_text(fitted.to_json())
        status = main(["check", str(tmp_path / "fit.json"), str(data), "--strict", *flags])
        return status, capsys.readouterr()

    return run


def test_each_group_has_its_own_ellipsoid_and_limit(tmp_path):
    fits = {"a": interval(-1, 1), "b": interval(9, 11, alarm_at=3), None: interval(0, 4)}
    units = ["a", "b", "b", "b", None, "c", "c", "d", "e"]
    data = {"unit": units, "x": [10, 10, 12, 14, 3, 0, 0, 0, None]}
    check = mvce.check(grouped("unit", fits), data, out=tmp_path / "out.parquet")
    assert (check.rows, check.outside, check.alarms) == (5, 3, 2)
    assert (check.rows_unknown, check.rows_skipped, check.alarm_at) == (3, 1, None)
    assert check.groups == [
        {"key": {"unit": "b"}, "rows": 3, "outside": 2, "alarms": 1, "alarm_at": 3},
        {"key": {"unit": "a"}, "rows": 1, "outside": 1, "alarms": 1, "alarm_at": 1},
    ]
    assert check.unknown == [{"key": {"unit": "c"}, "rows": 2}, {"key": {"unit": "d"}, "rows": 1}]
    assert [(row["row"], row["id"]) for row in check.worst[:2]] == [
        (0, {"unit": "a"}),
        (3, {"unit": "b"}),
    ]
    rows = pq.read_table(tmp_path / "out.parquet").to_pydict()
    assert rows["unit"] == ["a", "b", "b"] and rows["distance"] == pytest.approx([10, 2, 4])
    assert "2 are alarms" in said(check) and "c (2 rows); d (1 row)" in said(check)
    assert mvce.check(grouped("unit", fits), data, alarm_at=5).alarms == 1


def test_what_is_said_of_many_groups_is_bounded():
    fitted = grouped("unit", dict.fromkeys(range(300), interval(-1, 1)))
    check = mvce.check(fitted, {"unit": np.arange(5000), "x": np.full(5000, 2)})
    assert (check.alarms, check.groups_with_alarms, check.rows_unknown) == (300, 300, 4700)
    assert len(check.groups) == len(check.unknown) == 100
    assert len(repr(check).splitlines()) < 30 and "4,695 rows of others" in said(check)


def test_a_key_is_the_same_in_a_folders_name_a_csv_and_a_column(tmp_path):
    fitted = grouped("unit", {7: interval(-1, 1), 8: interval(9, 11)})
    save(tmp_path / "lake/unit=7/a.parquet", x=[10])
    (tmp_path / "lake/b.csv").write_text("unit,x\n7,0\n8,0\n")
    save(tmp_path / "lake/c.parquet", unit=[8.0, 8.0], x=[10, 0])
    check = mvce.check(fitted, tmp_path / "lake", out=tmp_path / "out.parquet")
    assert (check.rows, check.outside, check.rows_unknown) == (5, 3, 0)
    assert sorted(map(float, pq.read_table(tmp_path / "out.parquet")["unit"].to_pylist())) == [
        7,
        8,
        8,
    ]


def test_groups_need_their_key():
    fitted = grouped("unit", {"a": interval(-1, 1)})
    with pytest.raises(mvce.InputError, match="no column 'unit', which the fit is grouped by"):
        mvce.check(fitted, {"x": [0]})
    with pytest.raises(mvce.InputError, match="which group each row is in"):
        mvce.check(fitted, [[0]])
    assert mvce.check(fitted["a"], [[2]]).outside == 1


def test_strict_turns_on_alarms_and_unknown_groups(tmp_path, strict):
    data = save(tmp_path / "data.parquet", unit=["a", "a"], x=[0.8, 2])
    assert strict(interval(-1, 1, alarm_at=2.5), data)[0] == 0
    assert strict(interval(-1, 1, alarm_at=2.5), data, "--alarm-at", "1.5")[0] == 3
    assert strict(interval(-1, 1, alarm_at=2.5), data, "--alarm-at", "")[0] == 3
    assert strict(grouped("unit", {"a": interval(-3, 3)}), data)[0] == 0
    assert strict(grouped("unit", {"b": interval(-3, 3)}), data)[0] == 3
    status, printed = strict(interval(-1, 1), data, "--alarm-at", "1%")
    assert status == 2 and "only a fit can calibrate" in printed.err


@pytest.mark.parametrize("groups", [False, True])
def test_alarms_inside_the_boundary_are_counted_and_listed(groups, tmp_path):
    fitted = interval(-1, 1, alarm_at=0.5)
    fitted = grouped("unit", {"a": fitted}) if groups else fitted
    data = {"unit": ["a"] * 4, "x": [0, 0.4999999, 0.5000001, 2]}
    check = mvce.check(fitted, data, out=tmp_path / "out.parquet")
    assert (check.outside, check.alarms) == (1, 2)
    rows = pq.read_table(tmp_path / "out.parquet").to_pydict()
    assert rows["distance"] == pytest.approx([0.5000001, 2]) and rows["columns"] == [["x"], ["x"]]


@pytest.mark.parametrize("kind", ["table", "parquet", "csv"])
def test_the_fits_labels_travel_with_rows_where_the_data_has_them(kind, tmp_path):
    def data(**columns):
        if kind == "csv":
            lines = [columns, *zip(*columns.values(), strict=True)]
            (tmp_path / "a.csv").write_text("".join(",".join(map(str, r)) + "\n" for r in lines))
            return tmp_path / "a.csv"
        return columns if kind == "table" else save(tmp_path / "a.parquet", **columns)

    options = {"time": "at", "window": "1d", "id": ["serial"], "where": "x < 9"}
    fitted, out = interval(-1, 1, options=options), tmp_path / "out.parquet"
    times = [datetime(2026, 1, 1), datetime(2001, 2, 3, 4), datetime(2026, 1, 1)]
    whole = data(x=[0, 5, 9], at=times, serial=["p", "q", "r"], lot=["s", "t", "u"])
    (row,) = mvce.check(fitted, whole, out=out).worst
    assert row["id"]["serial"] == "q" and datetime.fromisoformat(row["id"]["at"]) == times[1]
    assert pq.read_schema(out).names[6:] == ["at", "serial", "x"]
    assert list(mvce.check(fitted, whole, id="lot").worst[0]["id"]) == ["at", "lot"]
    assert list(mvce.check(fitted, whole, id="").worst[0]["id"]) == ["at"]
    mvce.check(fitted, whole, out=out, where="x < 1")
    assert pq.read_schema(out).names[6:] == ["at", "serial", "x"]

    (row,) = mvce.check(fitted, data(x=[0, 5, 9]), out=out).worst
    assert "id" not in row and pq.read_schema(out).names[6:] == ["x"]
    with pytest.raises(mvce.InputError, match="no column 'serial', which --id names"):
        mvce.check(fitted, data(x=[0, 5]), id="serial")


def test_ids_whose_types_differ_between_files_are_written_in_one(tmp_path):
    save(tmp_path / "lake/a.parquet", x=[5], serial=[1])
    save(tmp_path / "lake/b.parquet", x=[5], serial=["q"])
    save(tmp_path / "lake/c.parquet", x=[5])
    fitted = interval(-1, 1, options={"id": ["serial"]})
    mvce.check(fitted, tmp_path / "lake", out=tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet")["serial"].to_pylist() == ["1", "q", None]
    assert mvce.check(fitted, [[5]]).outside == 1


def test_it_says_what_the_fits_where_dropped_and_when_that_was_replaced(tmp_path, strict):
    for month in 1, 2, 3:
        save(tmp_path / f"lake/month={month}/a.parquet", x=[0, month, 50])
    lake = tmp_path / "lake"
    january = mvce.fit(lake, where="month = 1")
    assert "The fit's --where dropped 2 files" in said(mvce.check(january, lake))
    small = mvce.fit(lake, where="x < 9")
    assert "The fit's --where dropped 3 rows" in said(mvce.check(small, lake))
    assert "dropped 1 row " in said(mvce.check(small, {"x": [1, 10]}))
    assert "dropped" not in said(mvce.check(small, {"x": [1]}))
    for where in "month = 2", "":
        assert "replaced the fit's --where (x < 9)" in said(mvce.check(small, lake, where=where))
    status, printed = strict(small, lake, "--json")
    assert status == 0 and "dropped 3 rows" in printed.err
    assert json.loads(printed.out)["filter"]["rows_dropped"] == 3
