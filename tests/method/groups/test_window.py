"""--time and --window: which rows are kept, and which files are never read."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.sources.parquet.dataset import FileDataset
from tests.method.groups.fleet import Fleet, verify_groups

DAYS = [datetime(2020, 1, 1 + day) for day in range(10)]


def ends(result):
    low, high = result.ellipsoid.bounding_box()
    return round(low[0], 6), round(high[0], 6)


@pytest.mark.parametrize(
    "times",
    [
        pa.array(DAYS, pa.timestamp("s")),
        pa.array(DAYS, pa.timestamp("ns")),
        pa.array([day.replace(tzinfo=UTC) for day in DAYS], pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([day.date() for day in DAYS]),
        pa.array([day.date() for day in DAYS], pa.date64()),
        pa.array([f"{day:%Y-%m-%dT%H:%M}Z" for day in DAYS]),
        pa.array([f"{day:%Y-%m-%d}" for day in DAYS]),
        pa.array([int(f"{day:%Y%m%d}") for day in DAYS]),
    ],
    ids=lambda times: str(times.type),
)
@pytest.mark.parametrize("stored", [False, True])
def test_the_window_is_open_below_and_closed_above(tmp_path, times, stored):
    data = pa.table({"t": times, "x": np.arange(10.0)})
    if stored:
        pq.write_table(data, data := tmp_path / "a.parquet", row_group_size=3)
    result = mvce.fit(data, time="t", window="3d")
    assert (result.columns, result.rows, ends(result)) == (["x"], 3, (7, 9))
    assert result.window == {
        "from": "2020-01-07T00:00:00+00:00",
        "until": "2020-01-10T00:00:00+00:00",
    }
    assert [row["row"] for row in result.support] in ([7, 9], [9, 7])
    assert ends(mvce.fit(data, time="t", window=timedelta(hours=49), until=date(2020, 1, 5))) == (
        2,
        4,
    )
    assert ends(mvce.fit(data, time="t", until="2020-01-03T09:00+09:00")) == (0, 2)
    assert mvce.fit(data, time="t").rows == 10


def test_the_newest_row_is_kept_to_the_nanosecond():
    times = pa.array([10**18 + 1, 10**18 + 2], pa.timestamp("ns"))
    assert mvce.fit(pa.table({"t": times, "x": [1, 2]}), time="t", window="1s").rows == 2


def test_the_future_is_left_out_and_rows_with_no_time_are_counted(tmp_path):
    times = [*DAYS, datetime(2088, 1, 1), None, None]
    pq.write_table(pa.table({"t": times, "x": np.arange(13.0)}), tmp_path / "a.parquet")
    result = mvce.fit(tmp_path, time="t", window="2d")
    assert (ends(result), result.rows, result.rows_skipped) == ((8, 9), 2, 2)
    assert result.missing == {"t": 2}
    assert result.window["rows_without_time"] == 2


@pytest.mark.parametrize("by", [None, "unit"])
def test_statistics_spare_all_but_the_edge(tmp_path, monkeypatch, by):
    fleet, timed = Fleet(tmp_path).days(10), []
    read_labels = FileDataset.read_labels

    def watched(self, block, names, *rest):
        timed.extend([block] * (names == ["at"]))
        return read_labels(self, block, names, *rest)

    monkeypatch.setattr(FileDataset, "read_labels", watched)
    result = mvce.fit(str(fleet.lake), time="at", window="60h", by=by)
    assert (result.rows, result.source["files"], min(timed)) == (5000, 3, 7)
    assert result.work["rows_read"] <= 2 * 5000
    verify_groups(result, fleet.files)


def test_old_partitions_are_not_opened_and_an_empty_one_does_not_end_the_window(tmp_path):
    def write(day, values):
        (folder := tmp_path / f"day={day}").mkdir(exist_ok=True)
        pq.write_table(pa.table({"x": pa.array(values, pa.float64())}), folder / "a.parquet")
        return folder / "a.parquet"

    for day in range(1, 6):
        write(f"2020-01-0{day}", [day])
    write("2020-01-06", [])
    write("__HIVE_DEFAULT_PARTITION__", [99])
    result = mvce.fit(tmp_path, time="day", window="2d")
    assert (ends(result), result.rows_skipped) == ((4, 5), 1)
    assert ends(mvce.fit(tmp_path, time="day", window="2d", where="x < 4")) == (2, 3)
    write("2020-01-06", [6])
    for day in "2020-01-04", "2088-01-01":
        write(day, []).write_bytes(b"PAR1" + b"not parquet" * 99)
    assert ends(mvce.fit(tmp_path, time="day", window="2d")) == (5, 6)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["soon"], {"window": "1d"}, "'t' of The table holds 'soon', which is no time"),
        ([86_400], {"window": "1d"}, "holds '86400', which is no time.*--time-format"),
        ([date(2088, 1, 1)], {"window": "1d"}, "in the past.*--until"),
        (DAYS[:1], {"window": "1d", "until": "2021-01-01"}, "no row whose 't' is after 2020-12-31"),
        (DAYS[:1], {"window": "30"}, "--window must be a span"),
        (DAYS[:1], {"window": "1M"}, "--window must be a span"),
        (DAYS[:1], {"until": "yesterday"}, "--until must be a time"),
        (DAYS[:1], {"window": "1d", "time": None}, "--window needs --time"),
    ],
)
def test_mistakes_are_named(times, options, message):
    with pytest.raises(mvce.InputError, match=message):
        mvce.fit({"t": times, "x": [1.0]}, **{"time": "t", **options})


def test_local_times_are_counted_as_after_the_end_until_their_zone_is_given():
    now = datetime.now(UTC).replace(tzinfo=None)
    data = {"t": [now + timedelta(hours=h, minutes=-5) for h in range(-10, 10)], "x": range(20)}
    result = mvce.fit(data, time="t", window="2d")
    assert (result.rows, result.window["rows_after"]) == (11, 9)
    assert "9 rows after the window's end" in " ".join(repr(result).split())
    local = mvce.fit(data, time="t", window="2d", time_zone="Asia/Tokyo")
    assert (local.rows, "rows_after" in local.window) == (20, False)
    assert mvce.load(result.to_json()).window == result.window


@pytest.mark.parametrize("partitioned", [False, True])
def test_the_groups_that_a_window_leaves_with_no_row_are_named(tmp_path, partitioned):
    rows = {"2020-01-01": ["a", "b", "late"], "2020-06-01": ["late"], "2088-01-01": ["ahead"]}
    for day, units in rows.items():
        (folder := tmp_path / (f"day={day}" if partitioned else day)).mkdir()
        table = {"unit": units, "x": [1.0] * len(units)}
        table |= {} if partitioned else {"day": [day] * len(units)}
        pq.write_table(pa.table(table), folder / "a.parquet")
    result = mvce.fit(tmp_path, by="unit", time="day", window="7d")
    assert list(result) == ["late"]
    assert result.window["absent"] == [{"unit": unit} for unit in ("a", "ahead", "b")]
    assert (result.window["groups_absent"], result.window["rows_after"]) == (3, 1)
    assert "no ellipsoid: a; ahead; b" in " ".join(repr(result).split())
    whole = mvce.fit(tmp_path, time="day", window="7d")
    assert f"1 {'file' if partitioned else 'row'} after" in " ".join(repr(whole).split())


def test_a_year_a_month_and_a_day_in_folders_spare_the_old_files(tmp_path):
    for month, day in (1, 30), (1, 31), (2, 1):
        (folder := tmp_path / "year=2020" / f"month={month:02}" / f"day={day}").mkdir(parents=True)
        pq.write_table(pa.table({"x": [float(day)]}), folder / "a.parquet")
    next(tmp_path.rglob("day=30/*")).write_bytes(b"PAR1" + b"not parquet" * 99)
    assert ends(mvce.fit(tmp_path, time="year,month,day", window="2d")) == (1, 31)
