"""The same rows give the same times and the same groups from every format."""

import csv
import json
import pickle
import uuid
from dataclasses import replace
from datetime import datetime, timedelta

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.base.keys import name_of
from mvce.base.options import Options
from mvce.base.times import parsed
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels
from mvce.sources.timed import time_ranges
from mvce.sources.transforms.clock import clock_of

FORMATS = ("csv", "jsonl", "parquet")


def write(path, **columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if path.suffix == ".parquet":
        long = {n for n, c in columns.items() if any(type(v) is int and v >= 2**63 for v in c)}
        typed = {
            n: pa.array(c, pa.decimal128(38) if n in long else None) for n, c in columns.items()
        }
        pq.write_table(pa.table(typed), path, row_group_size=50)
    elif path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([columns, *(row.values() for row in rows)])
    return path


def sizes(groups):
    return {name_of([key])[0]: group.rows for key, group in groups.items()}


def said(result):
    return " ".join(repr(result).split())


KEYS = {
    "long ids": lambda n: 89440000000000000000 + n,
    "unsigned": lambda n: 2**64 - 1 - n,
    "from zero": lambda n: n % 4,
    "zeros": lambda n: f"{n:05}",
    "GUIDs": lambda n: str(uuid.UUID(int=n * 7**40)).upper(),
    "like dates": lambda n: f"12-{n % 9 + 1}-4",
    "like times": lambda n: f"1:{n % 60:02}",
    "dates": lambda n: f"2025-03-{n % 28 + 1:02}",
    "padded": lambda n: " " * (n % 2) + f"unit {n % 3}" + " " * (n % 5),
    "versions": lambda n: ["1.1", "1.10", "2"][n % 3],
    "fractions": lambda n: n / 8,
    "switches": lambda n: n % 2 == 0,
}


@pytest.mark.parametrize("kind", KEYS)
def test_every_format_gives_the_same_groups_and_check_and_sql_know_them(tmp_path, kind):
    random = np.random.default_rng(len(kind))
    keys = [KEYS[kind](n) for n in random.integers(1000, size=8).tolist()] * 3 + [None] * 2
    columns = {"k": keys, "x": (random.random(len(keys)) + 1).tolist()}
    files = [write(tmp_path / f"a.{form}", **columns) for form in FORMATS]
    names = [name and name.strip() for name in name_of(keys)]
    for source in *files, columns, pd.DataFrame(columns | {"k": pd.Series(keys, dtype=object)}):
        groups = mvce.load(mvce.fit(source, by="k", missing_value=0).to_json())
        assert sizes(groups) == {name: names.count(name) for name in names}
        for check in (mvce.check(groups, file) for file in files):
            assert (check.rows, check.outside) == (len(keys), 0)
        query = f"SELECT count(*) FILTER ({groups.to_sql()} <= 1) FROM '{files[2]}'"
        assert duckdb.sql(query).fetchall() == [(len(keys),)]
    assert sum(sizes(mvce.fit(files, by="k")).values()) == 3 * len(keys)
    assert len(mvce.fit(files, by="k")) == len(set(names))


@pytest.mark.parametrize("form", FORMATS)
def test_a_filter_sees_a_key_as_the_groups_do(tmp_path, form):
    file = write(tmp_path / f"a.{form}", k=[0, 0, 1], site=["a ", "a", "a"], x=[1.5, 2.5, 3.5])
    groups = mvce.fit(file, by="k,site", missing_value=0, where="k = 0 AND site = 'a'")
    assert (list(groups), groups.rows) == ([(0, "a")], 2)


def test_a_uuid_is_its_text(tmp_path):
    key = uuid.UUID(int=7**40)
    table = pa.table({"k": pa.array([key.bytes] * 2, pa.uuid()), "x": [1, 2]})
    pq.write_table(table, file := tmp_path / "a.parquet", store_schema=False)
    for source in table, file:
        assert list(mvce.fit(source, by="k", where=f"k = '{key}'")) == [str(key)]
    mvce.design(file, 2, out=tmp_path / "runs.csv")
    assert str(key) in (tmp_path / "runs.csv").read_text()


@pytest.mark.parametrize("later", [[7, 12], ["7", "12"], ["7", "A3"], ["0007", "12"]])
@pytest.mark.parametrize("form", FORMATS)
def test_a_key_that_a_file_spells_with_other_zeros_is_one_group(tmp_path, form, later):
    write(tmp_path / "1.csv", k=["007", "012"], x=[1.5, 2.5])
    groups = mvce.fit(
        [tmp_path / "1.csv", write(tmp_path / f"2.{form}", k=later, x=[3, 4])], by="k"
    )
    assert (groups["007"].rows, len(groups)) == (2, 2 + ("A3" in later))
    assert f"k {later[0]} is read as 007" in said(groups)


def opened(source, options, **more):
    return open_dataset(source, options, labels=Labels(options.labels), **more)


def test_spellings_stay_apart_if_one_file_or_an_older_release_had_both(tmp_path):
    files = [write(tmp_path / f"{key}.csv", k=[key], x=[1.5]) for key in ("007", "7")]
    options, staging = Options(by="k"), tmp_path / "staged"
    first = opened(files, options, staging=staging)
    notation = first.origin["notation"]
    assert notation["keys"] == {"k": {"7": "007"}}
    alone = opened(files[1], options, notation=notation)
    assert next(alone.read_labels(0, ["k"], 2**20)).to_pylist() == [{"k": "007"}]
    older = [replace(file, shown=None, recipe="") for file in first.files]
    notation = opened(files, options, staging=staging, earlier=older).origin["notation"]
    assert opened(files, options, notation=notation).origin["notation"]["keys"]["k"]["7"] == "7"
    both = write(tmp_path / "both.csv", k=["007", "7"], x=[1.5, 2.5])
    assert sizes(mvce.fit([*files, both], by="k")) == {"007": 2, "7": 2}


def test_a_stored_result_keeps_keys_that_differ_in_padding():
    text = mvce.fit({"k": list("aabb"), "x": [0, 1, 5, 6]}, by="k").to_json()
    groups = mvce.load(text.replace('"k": "b"', '"k": "a "'))
    check = mvce.check(groups, {"k": ["a", "a "], "x": [0.5, 5.5]})
    assert (list(groups), check.rows, check.outside) == (["a", "a "], 2, 0)


HOURS = [datetime(2025, 3, 10) + timedelta(hours=hour) for hour in range(120)]
WAYS = {
    "seconds": lambda t: parsed(t.isoformat()) // 10**6,
    "nanoseconds": lambda t: parsed(t.isoformat()) * 1000,
    "milliseconds as floats": lambda t: parsed(t.isoformat()) / 1000,
    "day first": lambda t: f"{t:%d-%m-%Y %H:%M}",
    "month first": lambda t: f"{t.month}/{t.day}/{t:%y %I:%M %p}",
    "named": lambda t: f"{t:%d %b %Y %H:%M:%S} UTC",
    "ISO 8601": lambda t: f"{t + timedelta(hours=1):%Y-%m-%dT%H:%M}+01:00",
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_window_and_filter(tmp_path, form, way):
    file = write(tmp_path / f"a.{form}", t=list(map(WAYS[way], HOURS)), x=list(range(120)))
    result = mvce.fit(file, time="t", window="2d")
    assert (result.rows, result.window["until"]) == (48, "2025-03-14T23:00:00+00:00")
    result = mvce.fit(file, time="t", where="t >= '2025-03-11' AND hour(t) < 6")
    assert result.rows == mvce.check(result, file).rows == 24


def test_a_filter_reads_its_times_in_the_zone_and_may_still_take_them_as_written():
    data = {"t": [f"{t:%d.%m.%Y %H:%M}" for t in HOURS], "x": range(120)}
    for zone in "Asia/Tokyo", "+09:00":
        for where, rows in ("t < '2025-03-10 05:00'", 5), ("t < '2025-03-10 05:00:00Z'", 14):
            assert mvce.fit(data, time="t", time_zone=zone, where=where).rows == rows
    assert mvce.fit(data, time="t", where="t LIKE '11.%'").rows == 24
    assert mvce.fit({"t": [1, 2, 3], "x": [1, 2, 3]}, time="t", where="t > 1").rows == 2
    with pytest.raises(mvce.InputError, match="--where"):
        mvce.fit(data, time="t", where="t > '11.03.2025 00:00'")


@pytest.mark.parametrize("form", FORMATS)
def test_a_date_and_a_time_of_day(tmp_path, form):
    days, clocks = ([f"{t:{part}}" for t in HOURS] for part in ("%d/%m/%Y", "%H:%M"))
    file = write(tmp_path / f"a.{form}", day=days, clock=clocks, x=list(range(120)))
    result = mvce.fit(file, time="day,clock", window="30h", where="day <= '2025-03-12'")
    assert (result.rows, result.window["until"]) == (30, "2025-03-12T23:00:00+00:00")


@pytest.mark.parametrize("form", FORMATS)
def test_the_order_of_dates_is_settled_by_all_files_and_remembered(tmp_path, form):
    unsure, sure, other = (
        write(tmp_path / f"{place}.{form}", t=[day], x=[1.5])
        for place, day in enumerate(["03-09-2025", "31-08-2025", "08-31-2025"])
    )
    for files in [unsure], [unsure, sure, other]:
        with pytest.raises(mvce.InputError, match=rf"0.{form} holds '03-09-2025'.*--time-format"):
            mvce.fit(files, time="t", window="1d")
    result, options = mvce.fit([unsure, sure], time="t", window="1d"), Options(time="t")
    assert result.window["until"].startswith("2025-09-03")
    assert "t has the day first" in said(result)
    later = opened(unsure, options, notation=result.source["notation"])
    assert time_ranges(later, options, {})[0].last == parsed("2025-09-03")
    clock = pickle.loads(pickle.dumps(clock_of(later, options)))
    with pytest.raises(mvce.InputError, match="holds 'soon', which is no time"):
        clock(pa.table({"t": ["soon"]}))
    given = mvce.fit(unsure, time="t", window="1d", time_format="%m-%d-%Y")
    assert given.window["until"].startswith("2025-03-09")


def test_what_is_known_of_a_blocks_times_does_not_outlast_their_meaning(tmp_path):
    file = write(tmp_path / "a.parquet", t=HOURS, x=list(range(120)))
    zones = (Options(time="t", time_zone=zone) for zone in (None, "+09:00"))
    assert len({opened(file, options, staging=tmp_path).blocks[0].key for options in zones}) == 2


X = np.random.default_rng(0).normal(20, 2, (120, 10)).round(2)


@pytest.mark.parametrize("form", ["jsonl", "parquet", "records", "polars"])
def test_a_dotted_name_reaches_a_field(tmp_path, form):
    payloads = [{"air": {f"t{j}": x for j, x in enumerate(row)}, "ok": 1} for row in X.tolist()]
    heads = [{"id": f"n{i % 2}", "at": f"{t:%d.%m.%Y %H:%M}"} for i, t in enumerate(HOURS)]
    data = {"head": heads, "port": [2] * 120, "payload": payloads}
    if form in FORMATS:
        data = write(tmp_path / f"a.{form}", **data)
    data = pl.DataFrame(data) if form == "polars" else data
    assert mvce.fit(data).columns == ["port"]
    columns = [f"payload.air.t{j}" for j in reversed(range(10))]
    where = "head.at >= '2025-03-11' AND payload.ok = 1"
    groups = mvce.fit(data, by="head.id", time="head.at", window="3d", columns=columns, where=where)
    assert groups["n1"].center == pytest.approx(mvce.fit(X[49::2, ::-1]).center)
    assert mvce.check(groups, data).rows == 96
    assert groups["n1"].ellipsoid.contains([{"payload": p} for p in payloads[49::2]]).all()
    with pytest.raises(mvce.InputError, match=r"nested fields, such as 'payload\.air\.t0'"):
        mvce.fit(data, exclude="port")


def test_quoted_numbers_can_be_coordinates(tmp_path):
    file = tmp_path / "a.jsonl"
    write(file, code=["1", "2", "3"], t=["1.5", "", "2.5"], T=[1, "2", 3], deep=[{"v": "4"}] * 3)
    assert mvce.fit(file).columns == ["code", "t", "T_1"]
    write(file, code=["1", "2", "3"], a=["1.5", "N/A", "2.5"], b=[1, 2, 3], deep=[{"v": "4"}] * 3)
    assert mvce.fit(file).columns == ["b"]
    result = mvce.fit(file, columns="a,deep.v")
    assert (result.center.tolist(), result.rows_skipped) == (pytest.approx([2, 4]), 1)
    write(file, a=[1.5, "ERR", 2.5])
    with pytest.raises(mvce.InputError, match="\"ERR\" among the numbers of 'a'"):
        mvce.fit(file)
    assert mvce.fit(file, missing_value="ERR").rows == 2


@pytest.mark.parametrize("form", FORMATS)
def test_a_long_table_is_noticed(tmp_path, form):
    values = (X[:, :2] * [1, 100]).ravel().tolist()
    file = write(tmp_path / f"a.{form}", was=["kW", "°C"] * 120, wert=values, site=["a"] * 240)
    assert "long table, in which wert holds another quantity for each was" in said(mvce.fit(file))
    assert "long table" not in said(mvce.fit(file, by="was"))
    assert "long table" not in said(mvce.fit(file, where="was = 'kW'"))
    alike = {"unit": ["a", "b"] * 60, "value": X[:, 0]}
    assert "long table" not in said(mvce.fit(alike))
    assert "long table" in said(mvce.fit({"tag": alike["unit"], "value": X[:, 0]}))


def test_a_json_column_of_nulls_suits_any_type_in_another_file(tmp_path):
    write(tmp_path / "a.jsonl", x=[1], y=[None], site=[None])
    write(tmp_path / "b.jsonl", x=[2], y=[3], site=["a"])
    result = mvce.fit(tmp_path, where="site = 'a' OR x = 1")
    assert (result.columns, result.rows, result.rows_skipped) == (["x", "y"], 1, 1)
