"""Incidents are stretches of the data's time, and a failure never becomes normal by itself."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mvce
from tests.monitor.guard.lake import GUARD, Lake, Telemetry, alike, day_of, moment


@pytest.fixture
def lake(tmp_path):
    return Lake(tmp_path)


def covers(version, unit, heat):
    low, high = version[unit].ellipsoid.bounding_box()
    return low[0] <= heat <= high[0]


def troubled(seed=0):
    """Twenty days, of which the last twelve have one of each kind of trouble."""
    rows = Telemetry(20, "abcd", seed=seed)
    rows.add("a", 8.5, 9, np.linspace(0, 30, 72)).add("a", 12.75, 15.5, 6).set(
        "a", 14.5, 14.51, -999
    )
    rows.silence("b", 10.25, 13.5).set("b", 16.5, 16.6, np.nan, "load").add("b", 16.5, 16.6, 40)
    return rows.set("c", 11, 13, np.nan, "flow").set("c", 15, 17.5, 0.25, "load").add("d", 9, 20, 9)


def backtested(rows, first=8, **options):
    return mvce.backtest(rows.table(), from_=moment(first), **{**GUARD, **options}).incidents


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": "7d"},
        {"window": "7d", "accept_after": "2d"},
        {"window": "3d", "period": "12h"},
    ],
    ids=str,
)
def test_a_backtest_gives_the_incidents_of_a_run_each_period(tmp_path, options):
    rows, lake = troubled(), Lake(tmp_path, **options)
    step = 0.5 if "period" in options else 1
    versions = lake.follow(rows, 0, *np.arange(8, 20.1, step))
    assert alike(lake.incidents) == alike(backtested(rows, **options))
    assert {i["kind"] for i in lake.incidents} == {"outside", "silent", "missing", "frozen"}
    lake.assert_adds_up(versions[-1])


@settings(max_examples=6, suppress_health_check=list(HealthCheck))
@given(
    cuts=st.lists(st.integers(8 * 144 + 1, 20 * 144 - 1), max_size=14, unique=True),
    window=st.sampled_from([None, "7d"]),
)
def test_the_verdict_does_not_depend_on_how_rows_are_cut_into_files(tmp_path_factory, cuts, window):
    rows, lake = troubled(), Lake(tmp_path_factory.mktemp("cut"), window=window)
    last = lake.follow(rows, 0, 8, *sorted(cut / 144 for cut in cuts), 20)[-1]
    assert alike(lake.incidents) == alike(backtested(rows, window=window))
    assert (
        len(set(recorded := lake.recorded()))
        == len(recorded)
        == sum(i["rows"] for i in lake.incidents)
    )
    lake.assert_adds_up(last)


@pytest.mark.parametrize("seed", range(3))
def test_nor_on_the_order_in_which_the_files_of_a_failure_land(tmp_path, seed):
    rows = Telemetry(12).add("a", 8.5, 9.5, np.linspace(5, 10, 144))
    lake, pieces = Lake(tmp_path), [(8 + k / 4, 8.25 + k / 4) for k in range(8)]
    lake.land(rows.table(0, 8))
    for place in np.random.default_rng(seed).permutation(len(pieces)):
        lake.land(rows.table(*pieces[place]))
    last = lake.land(rows.table(10, 12))
    (ours,), (expected,) = [i for i in lake.incidents if i["kind"] == "outside"], backtested(rows)
    assert (ours["state"], ours["columns"], ours["until"]) == (
        "closed",
        ["heat"],
        expected["until"],
    )
    assert ours["rows"] == pytest.approx(expected["rows"], abs=5)
    assert not covers(last, "a", 7)
    lake.assert_adds_up(last)


def test_a_slow_rise_in_hourly_files_is_one_incident_that_takes_its_early_rows_back(lake):
    rows = Telemetry(11).add("b", 8.25, 8.75, np.linspace(0, 12, 72))
    first, *hourly = lake.follow(rows, 0, *np.arange(8, 9.01, 1 / 24))
    raised = next(version for version in hourly if version.incidents)
    assert day_of(raised.incidents[0]["until"]) < 8.5
    assert hourly[-1]["b"].log_volume == pytest.approx(first["b"].log_volume, abs=1e-7)
    assert hourly[-1].incidents == [] and lake.incidents[0]["state"] == "open"
    assert max(version.work["rows_read"] for version in hourly if version is not raised) <= 3 * 18
    lake.follow(rows, 9, 9.9)
    assert lake.incidents[0]["state"] == "open"  # the normal day is not yet whole
    lake.follow(rows, 9.9, 10)
    (incident,) = lake.incidents
    assert (incident["id"], incident["kind"], incident["state"]) == (1, "outside", "closed")
    assert 8.25 <= day_of(incident["from"]) < 8.4 and incident["until"] == moment(8.75 - 1 / 144)


def test_a_much_worse_fault_is_an_incident_of_its_own_and_is_not_accepted_with_the_other(lake):
    rows = Telemetry(12).add("a", 8, 12, 6).set("a", 10.5, 10.52, -9999)
    lake.follow(rows, 0, 8, 9, 10, 11, 12)
    drift, glitch = lake.incidents
    assert (drift["state"], glitch["state"], glitch["rows"]) == ("open", "closed", 3)
    assert glitch["from"] == moment(10.5)
    accepted = lake.accept(1)
    assert (accepted.rows_held, accepted.action) == (3, "accept")
    assert covers(accepted, "a", 6) and not covers(accepted, "a", -100)


def test_accepting_a_refit_leaves_an_earlier_failure_held_and_it_is_caught_when_it_returns(lake):
    rows = Telemetry(16).add("a", 8.2, 8.4, -15).add("a", 11, 16, 7).add("a", 14.2, 14.4, -22)
    lake.follow(rows, 0, 8, 9, 10, 11, 12)
    assert lake.accept(2).rows_held == lake.incidents[0]["rows"]
    assert [len(version.incidents) for version in lake.follow(rows, 12, 13, 14, 15)] == [0, 0, 1]
    with pytest.raises(mvce.InputError, match="Incident 2 of 'fleet' is accepted"):
        lake.accept(2)
    with pytest.raises(mvce.InputError, match="has no incident 9"):
        lake.accept(9)


@pytest.mark.parametrize("by", ["unit", None])
def test_a_failure_that_outlasts_the_window_keeps_the_last_good_envelope(tmp_path, by):
    rows = Telemetry(22, "ab" if by else "a").add("a", 8, 19, 40)
    lake = Lake(tmp_path, window="7d", by=by)
    own = (lambda version: version["a"]) if by else (lambda version: version)
    good = own(lake.land(rows.table(0, 8)))
    for day in range(8, 19):
        version = lake.land(rows.table(day, day + 1))
        assert [(i["id"], i["state"]) for i in version.incidents] == [(1, "open")]
        assert own(version).log_volume == pytest.approx(good.log_volume, abs=1e-7)
        lake.assert_adds_up(version)
        if day == 10:  # the lake drops its oldest rows, and the cache is lost
            first = pa.parquet.read_table(lake.files[0])
            lake.files[0].unlink(), lake.lose_cache()
    assert (own(version).rows, own(version).learning) == (0, False)
    assert own(version).alarm_at == good.alarm_at
    X = np.column_stack([first[name] for name in version.columns])
    support = X[[row["row"] for row in own(version).support]]
    assert own(version).ellipsoid.distance(support) == pytest.approx(1, abs=1e-6)
    assert not any(version.incidents for version in lake.follow(rows, 19, 20, 21, 22))
    assert lake.incidents[0]["state"] == "closed"


def test_a_silent_group_keeps_its_envelope_until_its_silence_is_accepted(tmp_path):
    rows = Telemetry(24).silence("a", 8, 18).add("a", 18.5, 18.6, 30).silence("b", 8, 24)
    lake = Lake(tmp_path, window="7d")
    good, *later = lake.follow(rows, 0, *range(8, 19))
    assert [(i["kind"], i["from"], i["rows"]) for i in later[1].incidents] == [
        ("silent", moment(8), 0)
    ] * 2
    assert later[-1]["a"].log_volume == pytest.approx(good["a"].log_volume, abs=1e-7)
    back = lake.land(rows.table(18, 19))
    assert [i["key"]["unit"] for i in back.incidents if i["kind"] == "outside"] == ["a"]
    assert [i["state"] for i in lake.incidents] == ["closed", "open", "open"]
    assert "b" not in lake.accept(2)
    assert "b" not in lake.land(rows.table(19, 20))


def test_a_device_whose_file_lands_later_than_the_others_is_not_silent(lake):
    rows = Telemetry(10)
    lake.land(rows.table(0, 8))
    for day in 8, 9:
        for unit in "abc":
            lake.land(rows.table(day, day + 1, rows.unit == unit))
    assert lake.incidents == []


def test_what_a_group_has_done_before_is_no_dead_telemetry():
    rows = Telemetry(14).silence("a", 3, 4).set("b", 3, 4, np.nan).set("c", 3, 4, 0.0, "load")
    rows.silence("a", 10, 12).set("b", 10, 12, np.nan).set("c", 10, 12, 0.0, "load")
    assert backtested(rows) == []


def test_a_row_with_a_missing_value_is_judged_on_the_others(lake):
    rows = Telemetry(9).set("a", 8.5, 8.6, np.nan, "flow").set("a", 8.55, 8.56, 500)
    version = lake.follow(rows, 0, 8, 9)[-1]
    (incident,) = version.incidents
    assert (incident["columns"], incident["from"]) == (["heat"], moment(8.55 + 0.8 / 144))
    lake.assert_adds_up(version)


def test_a_group_that_lacks_a_column_is_named(lake):
    lake.land(Telemetry(8).set("b", 0, 8, np.nan, "load").table())
    assert lake.stored.ledger.unwatched == [{"key": {"unit": "b"}, "columns": ["load"]}]


@pytest.mark.parametrize("earlier", [0, 0.2, 12], ids=["never", "a drizzle", "a downpour"])
def test_a_shower_after_a_dry_month_is_no_incident_and_a_sentinel_is(earlier):
    rows = Telemetry(30, "a")
    rows.values["rain"] = np.zeros(len(rows.day))
    rows.set("a", 2.5, 2.55, earlier, "rain").set("a", 20.5, 20.55, 3, "rain").set(
        "a", 25.5, 25.51, -999, "rain"
    )
    (incident,) = backtested(rows, window="10d")
    assert (incident["from"], incident["columns"]) == (moment(25.5), ["rain"])


def test_a_failure_in_the_first_version_is_warned_of_and_removed_by_hand(lake):
    rows = Telemetry(16).add("a", 3.25, 3.5, 25).add("a", 9.25, 9.5, 25).add("a", 15.25, 15.5, 20)
    assert covers(lake.land(rows.table(0, 14)), "a", 25)
    (warning,) = lake.stored.ledger.suspects
    assert warning["key"] == {"unit": "a"} and len(warning["stretches"]) == 2
    lake.hold(3.25, 3.5 - 1 / 144, "a")
    held = lake.hold(9.25, 9.5 - 1 / 144, "a")
    assert (held.action, held.rows_held, lake.stored.ledger.suspects) == ("hold", 72, [])
    assert [(i["kind"], i["rows"], i["from"]) for i in held.incidents] == [
        ("manual", 36, moment(9.25))
    ]
    assert [len(version.incidents) for version in lake.follow(rows, 14, 15, 16)] == [0, 1]
    with pytest.raises(mvce.InputError, match="nothing to hold"):
        lake.hold(40, 41)
    with pytest.raises(mvce.InputError, match="no group 'z'"):
        lake.hold(1, 2, "z")


def test_a_late_row_in_the_trusted_history_is_judged(lake):
    rows = Telemetry(10).set("a", 3.5, 3.51, -999)
    late = rows.rows("a", 3.4, 3.6)
    lake.land(rows.table(0, 8, ~late))
    lake.follow(rows, 8, 9)
    version = lake.land(rows.table(0, 8, late))
    assert [(i["from"], i["state"]) for i in version.incidents] == [(moment(3.5), "closed")]
    assert not covers(lake.land(rows.table(9, 10)), "a", -100)


def test_a_rewritten_file_is_judged_though_it_has_no_more_rows(lake):
    rows = Telemetry(11)
    lake.follow(rows, 0, 8, 9, 10, 11)
    lake.files[1].unlink()
    version = lake.land(rows.set("c", 8.5, 8.51, 700).table(8, 9))
    assert [(i["from"], i["state"]) for i in version.incidents] == [(moment(8.5), "closed")]


def test_held_rows_stay_held_and_are_recorded_once_whatever_happens(lake):
    rows = Telemetry(11).add("a", 8.25, 8.5, 30)
    held = lake.follow(rows, 0, 8, 9, 10, 11)[-1].rows_held

    def rounded(table):
        table = table.set_column(0, "at", table["at"].cast(pa.timestamp("s")))
        return table.set_column(2, "heat", pa.array(np.round(table["heat"], 4), pa.float32()))

    def copied():
        old = lake.compact(keep_old=True)
        assert lake.run().rows_held == 2 * held
        for file in old:
            file.unlink()

    def damaged():
        lake.run(tol=1e-8)
        (lake.store.home / "results/fleet" / f"{lake.stored.number:06}.json").write_text("{")

    for event in [
        lake.lose_cache,
        copied,
        lambda: lake.run(where="unit = 'b'"),
        damaged,
        *(
            lambda other=other: [held] == [lake.run(**other).rows_held] or pytest.fail(str(other))
            for other in (
                {"guard": None},
                {"guard": None, "time": None},
                {"by": None},
                {"exclude": "heat"},
            )
        ),
        lambda: lake.compact(rounded),
    ]:
        event()
        version = lake.run()
        assert (version.rows_held, version.incidents, len(lake.incidents)) == (held, [], 1)
        assert len(lake.recorded()) == held
        lake.assert_adds_up(version)


def test_a_group_too_large_for_memory_gets_the_same_verdict(monkeypatch, tmp_path):
    rows, path = troubled(), tmp_path / "rows.parquet"
    expected = backtested(rows, window="7d")
    pa.parquet.write_table(rows.table(), path, row_group_size=700)
    monkeypatch.setattr("mvce.monitor.guard.stage._IN_MEMORY", 1e-4)
    monkeypatch.setattr("mvce.monitor.guard.timeline.TILE_CELLS", 500)
    found = mvce.backtest(str(path), from_=moment(8), window="7d", **GUARD)
    assert alike(found.incidents) == alike(expected)


def test_rows_that_follow_the_removal_of_duplicates_are_judged(lake):
    rows = Telemetry(9).add("a", 8.6, 8.8, 30)
    lake.follow(rows, 0, 8, 8.5)
    lake.land(rows.table(8, 8.5))
    lake.files[-1].unlink()
    lake.run()
    assert len(lake.land(rows.table(8.5, 9)).incidents) == 1


def test_a_copy_of_a_lake_that_has_lost_its_oldest_files_raises_nothing(tmp_path):
    rows, lake = Telemetry(22), Lake(tmp_path, window="7d")
    lake.follow(rows, 0, *range(8, 23))
    for file in lake.files[:7]:
        file.unlink()
    lake.compact(keep_old=True)
    assert lake.land(rows.set("a", 16.5, 16.51, 99).table(16.5, 16.505)).rows_held < 20
    assert [incident["from"] for incident in lake.incidents] == [moment(16.5)]


@pytest.mark.parametrize("window", [None, "10d"])
def test_a_hold_reaches_the_envelope_of_an_open_incident(tmp_path, window):
    rows = (
        Telemetry(18)
        .add("a", 12.2, 12.4, 50, "load")
        .add("a", 15, 18, 6)
        .add("a", 16.2, 16.4, 50, "load")
    )
    rows.add("a", 16.2, 16.4, -6)
    lake = Lake(tmp_path, window=window)
    lake.follow(rows, 0, 14, 15, 16)
    for version in lake.hold(12.2, 12.4, "a"), *lake.follow(rows, 16, 17, 18):
        assert version["a"].ellipsoid.bounding_box()[1][2] < 10
    lake.assert_adds_up(version)


@pytest.mark.parametrize(
    "change",
    [{"period": "6h"}, {"window": "5d"}, {"exclude": "load"}, {"alarm_at": 3}, {"guard": None}],
    ids=str,
)
def test_another_option_during_a_long_failure_does_not_make_it_normal(tmp_path, change):
    rows, lake = Telemetry(24, "ab").add("a", 8, 21, 30), Lake(tmp_path, window="7d")
    lake.follow(rows, 0, 8, 12, 16, 18)
    assert not covers(lake.run(**change), "a", 15)
    if "guard" not in change:
        lake.options |= change
    for version in lake.follow(rows, 18, 19, 20, 21):
        assert [(i["id"], i["state"]) for i in version.incidents] == [(1, "open")]
        assert not covers(version, "a", 15)
        lake.assert_adds_up(version)
    assert lake.incidents[0]["rows"] == len(lake.recorded()) == 13 * 144
    lake.follow(rows, 21, 22, 23, 24)
    assert [incident["state"] for incident in lake.incidents] == ["closed"]


def test_a_backlog_that_fills_a_silence_day_by_day_is_one_incident(lake):
    rows = Telemetry(15)
    backlog = rows.rows("a", 8, 13)
    for start, end in (0, 8), (8, 13), (13, 15):
        lake.land(rows.table(start, end, ~backlog))
    for day in range(8, 13):
        lake.land(rows.table(day, day + 1, backlog))
    assert [(i["kind"], i["state"]) for i in lake.incidents] == [("silent", "closed")]


def test_a_row_from_a_clock_that_was_reset_is_no_earlier_silence():
    rows = Telemetry(14).silence("a", 10, 13)
    rows.at[0] = np.datetime64("1970-01-01")
    assert [incident["kind"] for incident in backtested(rows)] == ["silent"]
