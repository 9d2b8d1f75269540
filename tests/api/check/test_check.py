import csv
import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.cli import main
from tests.support import write_parquet


def gaussian(rows, dims, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, dims))


def listed(result, data, tmp_path, **options):
    check = mvce.check(result, data, out=tmp_path / "out.parquet", **options)
    table = pq.read_table(tmp_path / "out.parquet")
    assert len(table) == check.outside
    return check, table.to_pydict()


@pytest.mark.parametrize(
    "X",
    [
        gaussian(5000, 6),
        gaussian(5000, 3) + 1e9,
        gaussian(5000, 3).astype(np.float32),
        gaussian(500, 2) @ gaussian(2, 4),
        gaussian(3000, 4) / np.linalg.norm(gaussian(3000, 4), axis=1, keepdims=True),
        gaussian(1, 3),
    ],
    ids=["plain", "far", "float32", "flat", "sphere", "point"],
)
def test_the_data_that_was_fitted_has_no_row_outside(X, tmp_path):
    check, table = listed(mvce.fit(X), X, tmp_path)
    assert (check.rows, check.outside, check.worst) == (len(X), 0, [])
    assert list(table)[:6] == ["file", "row", "distance", "off_flat", "columns", "shares"]


@pytest.mark.parametrize(("dims", "offset"), [(8, 0), (8, 3000)])
def test_rows_too_near_the_boundary_for_float32_are_judged_rightly(dims, offset, tmp_path):
    ellipsoid = mvce.fit(gaussian(500, dims) + offset).ellipsoid
    X = gaussian(4000, dims, seed=1)
    radii = np.where(np.arange(4000) % 2, 1 + 1e-11, 1 - 1e-11)
    X = ellipsoid.center + X * (radii / ellipsoid.distance(ellipsoid.center + X))[:, None]
    _, table = listed(ellipsoid, X, tmp_path)
    assert table["row"] == list(range(1, 4000, 2)) and min(table["distance"]) > 1


def test_every_row_outside_is_written_in_order_with_its_file_distance_and_values(tmp_path):
    result, X = mvce.fit(gaussian(20, 2)), 2 * gaussian(140_000, 2, seed=1)
    files = [write_parquet(tmp_path / f"lake/{k}.parquet", X[k::2]) for k in (0, 1)]
    check, table = listed(result, tmp_path / "lake", tmp_path, memory="256MiB")
    X = np.vstack([X[::2], X[1::2]])
    distance = result.ellipsoid.distance(X)
    outside = np.flatnonzero(distance > 1)
    assert len(outside) > 50_000
    assert table["file"] == [str(files[k]) for k in outside // 70_000]
    assert table["row"] == (outside % 70_000).tolist()
    np.testing.assert_allclose(table["distance"], distance[outside])
    np.testing.assert_array_equal(table["x1"], X[outside, 1])
    np.testing.assert_allclose([row["distance"] for row in check.worst], -np.sort(-distance)[:10])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lake", "out.parquet"]


@pytest.mark.parametrize(("suffix", "rows"), [("parquet", 300_000), ("csv", 20_000)])
def test_more_rows_than_a_spool_holds_are_written_in_few_groups(suffix, rows, tmp_path):
    X, out = 9 * gaussian(rows, 20), tmp_path / f"out.{suffix}"
    assert mvce.check(mvce.fit(gaussian(50, 20)), X, out=out).outside == len(X)
    table = pq.read_table(out) if suffix == "parquet" else pyarrow.csv.read_csv(out)
    np.testing.assert_array_equal(table["row"], np.arange(len(X)))
    np.testing.assert_array_equal(table["x19"], X[:, 19])
    assert suffix == "csv" or pq.read_metadata(out).num_row_groups < 20


def test_a_check_that_fails_midway_leaves_the_old_output(tmp_path):
    for name in "ab":
        file = write_parquet(tmp_path / f"lake/{name}.parquet", 9 * gaussian(110_000, 20))
    with file.open("r+b") as damaged:
        damaged.write(b"PAR1" + bytes(4000))
    (out := tmp_path / "out.parquet").write_text("old")
    with pytest.raises(mvce.InputError, match=r"b\.parquet"):
        mvce.check(mvce.fit(gaussian(50, 20)), file.parent, out=out)
    assert out.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_the_faulty_columns_are_blamed_and_not_their_correlated_neighbours(tmp_path):
    X = (gaussian(2000, 1) + 0.01 * gaussian(2000, 5, seed=1)) * [1, 1e6, 1, 1e-6, 1]
    new = X[:4].copy()
    new[0, 2] += 0.5  # within that column's range
    new[1, 3] = 1.7e308
    new[2, [0, 1]] += 3, -1e6
    new[3, 4] = -999
    check, table = listed(mvce.fit(X), new, tmp_path)
    assert table["columns"] == [["x2"], ["x3"], ["x0", "x1"], ["x4"]]
    assert all(0.95 < sum(shares) <= 1 + 1e-9 for shares in table["shares"])
    assert [row["row"] for row in check.worst] == [1, 3, 2, 0]
    assert json.loads(check.to_json())["off_flat"] == 0


def test_rows_off_the_flat_are_outside_and_incomplete_rows_are_not(tmp_path):
    X = gaussian(100, 3)
    X[:, 1] = 0
    new = np.array([[0, 0, 0], [0, 1e-9, 0], [9, 0, 0], [np.nan, 5, 0], [0, 0, np.inf]])
    check, table = listed(mvce.fit(X), new, tmp_path)
    assert (check.rows, check.outside, check.off_flat, check.rows_skipped) == (3, 2, 1, 2)
    assert check.missing == {"x0": 1, "x2": 1}
    assert table["off_flat"] == [True, False] and table["distance"][0] == np.inf
    assert table["columns"] == [["x1"], ["x0"]]
    assert json.loads(check.to_json())["worst"][0]["distance"] is None
    assert "row 1: off the flat, due to x1" in repr(check)


def test_columns_match_by_name_and_in_a_bare_array_by_position(tmp_path):
    row, distance = gaussian(2, 200) * [[1], [100]]
    result = mvce.fit({"row": row, "distance": distance})
    new = {"note": ["a", "b"], "distance": [50, 0], "row": [0, 50]}
    _, table = listed(result, new, tmp_path)
    assert (table["row"], table["row_"], table["distance_"]) == ([1], [50], [0])
    assert mvce.check(result, [[50, 0], [0, 50]]).worst[0]["columns"] == ["row"]
    with pytest.raises(mvce.InputError, match="no column 'distance', which the ellipsoid has"):
        mvce.check(result, {"row": [0], "distanse": [0]})
    with pytest.raises(mvce.InputError, match=r"holds text.*needs it as numbers"):
        mvce.check(result, {"row": [0], "distance": ["far"]})
    for array, width in ([5, 5], 1), (gaussian(5, 3), 3):
        with pytest.raises(mvce.InputError, match=f"array has {width} col.*rows of row, distance"):
            mvce.check(result, array)
    X = gaussian(100, 3) * [1, 10, 100]
    assert not mvce.check(mvce.fit(X, columns="x2,x0"), X).outside
    assert not mvce.check(mvce.fit(X, columns="x2,x0,x1"), X).outside


def test_data_is_read_as_it_was_for_the_fit_unless_told_otherwise(tmp_path):
    X = gaussian(200, 2)
    X[3, 0], X[150, 1] = -999, 40
    file = write_parquet(tmp_path / "data.parquet", X)
    result = mvce.fit(file, where="x1 < 10", missing_value=-999)
    check = mvce.check(result, file)
    assert (check.rows, check.outside, check.rows_skipped) == (198, 0, 1)
    assert "only rows where x1 < 10" in repr(check)
    assert [row["row"] for row in mvce.check(result, file, where="").worst] == [150]
    assert [row["row"] for row in mvce.check(result, file, missing_value="").worst] == [3]
    assert [row["row"] for row in mvce.check(result, file, where="x1 > 5").worst] == [150]
    assert mvce.check(result, file, missing_value=X[3:5, 0]).rows_skipped == 2
    with pytest.raises(mvce.InputError, match="--where is the fit's own"):
        mvce.check(result, {"x0": [0], "x1": [20]})


def test_wrong_arguments_are_refused_and_no_input_is_overwritten(tmp_path):
    fitted = write_parquet(tmp_path / "old.parquet", gaussian(50, 2))
    new = write_parquet(tmp_path / "new/a.parquet", gaussian(50, 2))
    result, before = mvce.fit(fitted), new.read_bytes()
    for arguments, message in [
        ({"out": new}, "one of the inputs"),
        ({"out": fitted}, "one of the inputs"),
        ({"out": tmp_path / "rows.json"}, r"\.parquet or \.csv"),
        ({"out": tmp_path / "nowhere/rows.csv"}, "no folder"),
        ({"trim": 3}, "applies to a fit"),
        ({"wher": "x"}, "Did you mean 'where'"),
    ]:
        with pytest.raises(mvce.InputError, match=message):
            mvce.check(result, new.parent, **arguments)
    with pytest.raises(mvce.InputError, match="The data comes second"):
        mvce.check(gaussian(5, 2), result)
    assert new.read_bytes() == before


def test_csv_keeps_names_as_text(tmp_path):
    result = mvce.fit(pa.table({"=1+1": [0, 1, 0], 'a,"b"': [0, 0, 1]}))
    mvce.check(result, [[-20, 10]], out=tmp_path / "rows.csv")
    header, row = csv.reader((tmp_path / "rows.csv").read_text().splitlines())
    assert header[-2:] == ["'=1+1", 'a,"b"']
    assert row[4] == '\'=1+1;a,"b"' and row[-2:] == ["-20", "10"]


def test_the_command_is_a_gate_only_with_strict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X = gaussian(100, 2)
    (tmp_path / "fit.json").write_text(mvce.fit(write_parquet("old.parquet", X)).to_json())
    write_parquet("new.parquet", np.vstack([X, [[0, 30]]]))
    assert main(["check", "fit.json", "old.parquet", "--strict"]) == 0
    assert "No row is outside" in capsys.readouterr().out
    assert main(["check", "fit.json", "new.parquet"]) == 0
    assert "1 of 101 rows (0.99%) is outside" in capsys.readouterr().out
    assert main(["check", "fit.json", "new.parquet", "--strict", "--json"]) == 3
    assert json.loads(capsys.readouterr().out).items() >= {"rows": 101, "outside": 1}.items()
    assert main(["check", "absent.json", "new.parquet", "--strict"]) == 2


def test_the_summary_lists_the_farthest_first_across_files(tmp_path):
    write_parquet(tmp_path / "a.parquet", [[9.0], [5.0]])
    write_parquet(tmp_path / "b.parquet", [[7.0]])
    summary = repr(mvce.check(mvce.fit([-1, 1]), tmp_path))
    assert re.findall(r"distance (\d)", summary) == ["9", "7", "5"]


def test_records_are_matched_by_name():
    records = [{"a": a, "b": b} for a, b in gaussian(20, 2).tolist()]
    check = mvce.check(mvce.fit(records), [*records, {"b": 50, "a": 0}])
    assert (check.rows, check.outside, check.worst[0]["columns"]) == (21, 1, ["b"])
