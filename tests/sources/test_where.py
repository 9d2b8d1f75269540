from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import mvce
from mvce.sources.parquet import filtered_copy
from tests.sources.helpers import holds, keys, opened, places, refusal, values, write


@pytest.fixture
def lake(tmp_path):
    for day, month in ("2024-01-31", "01"), ("2024-02-01", "2"), ("2024-10-01", "10"):
        x = [int(month), int(month) + 0.5]
        write(tmp_path / f"lake/month={month}/day={day}/a.parquet", {"x": x, "tag": ["a", None]})
    write(tmp_path / "lake/month=__HIVE_DEFAULT_PARTITION__/a.parquet", {"x": [0], "tag": ["b"]})
    return tmp_path / "lake"


@pytest.mark.parametrize(
    ("where", "x"),
    [
        ("month >= 2", [10, 10.5, 2, 2.5]),
        ("month = '01'", [1, 1.5]),
        ("month IS NULL", [0]),
        ("day < DATE '2024-02-01' + 1 AND tag = 'a'", [1, 2]),
        ("dayofmonth(day) = 31 -- the last", [1, 1.5]),
        ("TAG <> 'a'", [0]),
        ("x > month", [1.5, 10.5, 2.5]),
        ("true", [1, 1.5, 10, 10.5, 2, 2.5, 0]),
    ],
)
def test_any_column_or_partition_key_may_be_used(lake, where, x):
    holds(opened(lake, where=where), x=x)


def test_only_files_that_are_split_are_copied(lake, tmp_path):
    dataset = opened(lake, tmp_path / "staging", where="x > 2")
    assert [file.rows for file in dataset.files] == [0, 2, 1, 0]
    assert len(list((tmp_path / "staging").glob("*.parquet"))) == 1
    row = dataset.fetch(np.array([2])).to_pylist()[0]
    assert (row["x"], row["month"], str(row["day"])) == (2.5, 2, "2024-02-01")


def test_rows_keep_their_numbers_across_batches_and_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(filtered_copy, "BATCH_ROWS", 93)
    x = np.arange(1003)
    columns = {"pose": [{"a": 1, "b": int(k)} for k in x], "x": x, "y": x % 7}
    path = write(tmp_path / "a.parquet", columns, row_group_size=205)
    kept = x[(x % 7 < 3) & ((x < 200) | (x > 450))]
    for columns in (None, "x"):
        dataset = opened(path, where="y < 3 AND pose.b NOT BETWEEN 200 AND 450", columns=columns)
        np.testing.assert_array_equal(values(dataset)[:, 0], kept)
        assert places(dataset) == [(str(path), row) for row in kept]
    support = mvce.fit(path, where="x BETWEEN 300 AND 700", columns="x").support
    assert sorted(row["row"] for row in support) == [300, 700]


def test_types_that_duckdb_lacks_and_time_zones(tmp_path):
    at = [datetime(2024, 1, 1, hour, tzinfo=UTC) for hour in (1, 3)]
    path = write(tmp_path / "a.parquet", {"h": pa.array([1, 2]).cast("float16"), "t": at})
    holds(opened(path, where="h > 1 AND t > '2024-01-01 02:00'"), h=[2])


def test_missing_values_are_null_to_the_condition(tmp_path):
    columns = {"x": [1, 2, 3], "y": pa.array([-999.9, -5, None], "float32")}
    for data in (columns, write(tmp_path / "a.parquet", columns)):
        holds(opened(data, where="y < 0", columns="x", missing_value=-999.9), x=[2])
    rows = [[1, np.nan], [2, 5]]
    for data in (rows, pd.DataFrame(rows, columns=["x0", "x1"])):
        holds(opened(data, where="x1 > 0", columns="x0"), x0=[2])


def test_a_column_that_is_all_null_in_one_file(tmp_path):
    write(tmp_path / "a.parquet", {"x": [1], "tag": [None]})
    write(tmp_path / "b.parquet", {"x": [2], "tag": ["abc"]})
    holds(opened(tmp_path, where="tag = 'abc' AND tag LIKE 'a%' AND tag IN ('abc', 'd')"), x=[2])


def test_text_views_at_any_depth(tmp_path):
    view = pa.string_view()
    columns = {
        "x": [1, 2],
        "tag": pa.array(["a", "b"], view),
        "deep": pa.array([{"tags": ["a"]}, None], pa.struct({"tags": pa.list_(view)})),
    }
    for data in (columns, write(tmp_path / "a.parquet", columns)):
        rows = opened(data, where="tag = 'a'").fetch(np.array([0]))
        assert rows.to_pylist() == [{"x": 1, "tag": "a", "deep": {"tags": ["a"]}}]


def test_a_column_that_the_filter_empties_is_left_out(tmp_path):
    path = write(tmp_path / "a.parquet", {"x": [1, 2], "y": [None, 5]})
    assert opened(path, where="x = 1").left_out == {"y": "no values"}


def test_a_condition_that_can_change_is_evaluated_in_every_run(lake, tmp_path):
    staging, where = tmp_path / "staging", "tag = 'a' AND day < current_date"
    first = opened(lake, staging, where=where)
    second = opened(lake, staging, first.files, where=where)
    assert second.files[0].condition != first.files[0].condition
    assert (keys(second), second.fingerprint) == (keys(first), first.fingerprint)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("x >", "not a condition"),
        ("", "not a condition"),
        ("x > 0; SELECT 1", "not a condition"),
        ("x > 0 LIMIT 1", "not a condition"),
        ("x > 0, x < 2", "not a condition"),
        ("monht = 1", "Did you mean 'month'?"),
        ('tag = "a"', "single quotes"),
        ("x > avg(x)", "aggregates"),
        ("x > avg(x) OVER ()", "window"),
        ("tag > 1", "fails on"),
        ("x > 100", "no rows for which --where holds"),
    ],
)
def test_a_senseless_condition_is_refused(lake, where, cause):
    assert cause in refusal(lake, where=where)


def test_a_condition_reads_no_other_file(lake, tmp_path):
    (tmp_path / "other.csv").write_text("x\n1\n")
    assert "disabled" in refusal(lake, where=f"x IN (FROM read_csv('{tmp_path}/other.csv'))")


def test_names_that_differ_in_case_alone_are_not_guessed_at():
    assert "ignores case" in refusal({"a": [1], "A": [2]}, where='"A" = 2')


def test_a_mistyped_column_gets_its_suggestion_under_a_filter(lake):
    assert "Did you mean 'tag'?" in refusal(lake, where="x > 1", columns="x,tagg")


def test_a_stray_word_does_not_pass_for_a_name_of_the_condition():
    table = {"price": [5, 50, 50_000]}
    assert "is not a condition" in refusal(table, where="price > 10k")
    for text in "price > 10;", "price > 10 -- dear":
        holds(opened(table, where=text), price=[50, 50_000])


def test_keys_that_would_merge_as_numbers_are_text(tmp_path):
    write(tmp_path / "v=1.1" / "a.parquet", {"x": [1]})
    write(tmp_path / "v=1.10" / "a.parquet", {"x": [2]})
    holds(opened(tmp_path, where="v = '1.10'"), x=[2])


@pytest.mark.parametrize("where", ["month = 2", "DAY = '2024-02-01' AND month IS NOT NULL;"])
def test_a_condition_on_keys_alone_opens_no_file_that_it_excludes(lake, where):
    (lake / "month=10/day=2024-10-01/a.parquet").write_text("not Parquet")
    dataset = opened(lake, where=where)
    holds(dataset, x=[2, 2.5])
    assert dataset.origin["files"] == 1
    assert "no rows for which --where holds" in refusal(lake, where="month = 3")


def test_only_files_that_gave_rows_are_counted(lake):
    assert opened(lake, where="x > 2").origin["files"] == 2


def test_a_column_is_not_taken_for_a_key_or_a_function_of_its_name(tmp_path):
    for day in 1, 2:
        columns = {"x": [day, day + 0.5], "day": [day, day + 0.5], "user": ["ann", "bob"]}
        write(tmp_path / f"day={day}/a.parquet", columns)
    holds(opened(tmp_path, where="day > 1 AND day < 2.2"), x=[1.5, 2])
    holds(opened(tmp_path, where="day = 1 AND user = 'bob' OR day = 2"), x=[2])
    holds(opened(tmp_path, where="user = 'bob'"), x=[1.5, 2.5])
