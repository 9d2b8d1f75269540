"""The guard catches a failure, keeps it out whatever happens to the files, and can be overruled."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.monitor.guard.identity import value_hashes
from mvce.pipeline.store.incidents import StoredLedger
from tests.method.groups.fleet import SENSORS, Fleet

GUARD = {"by": "unit", "time": "at", "id": "serial", "guard": True}


def glitch(X, unit):
    X[40:60, 2] = -9999 if unit == 1 else X[40:60, 2]


def broken(X, unit):
    """The flow stays in its range, and no longer follows the heat."""
    X[:200, 1] *= -1 if unit == 2 else 1


def shifted(X, unit):
    X[:, 0] += 5 * (unit in (0, 3))


@pytest.fixture
def fleet(tmp_path):
    return Fleet(tmp_path).days(6)


def test_a_failure_is_named_and_held_and_ordinary_growth_joins(fleet):
    first = fleet.run(**GUARD)
    assert (first.incidents, first.rows_held) == ([], 0)
    second = fleet.day(6, broken).run(**GUARD)
    (incident,) = second.incidents
    assert (incident["key"], incident["columns"][0]) == ({"unit": "unit 2"}, "flow")
    assert incident["rows"] == second.rows_held == second["unit 2"].rows_held > 50
    assert second["unit 2"].log_volume == first["unit 2"].log_volume
    assert second.rows + second.rows_held == 14_000
    assert second.work["rows_read"] <= 2 * 2000
    fleet.verify(second)
    listed = fleet.lake.parent / "outside.parquet"
    mvce.check(first, str(fleet.path(6)), out=listed)
    expected = [row for row in pq.read_table(listed).to_pylist() if row["unit"] == "unit 2"]
    assert fleet.held(second) == [
        {**row, **{name: pytest.approx(row[name]) for name in ("distance", "shares")}, "version": 2}
        for row in expected
    ]
    third = fleet.day(7).run(**GUARD)
    assert (third.incidents, third.rows_held) == ([], second.rows_held)
    assert any(group.drift["volume_ratio"] > 1 for group in (*second.values(), *third.values()))


@pytest.mark.parametrize("options", [GUARD, {"guard": True}, {**GUARD, "trim": "1%"}], ids=str)
def test_nothing_that_happens_to_files_or_cache_lets_a_row_in_or_repeats_an_incident(
    fleet, options
):
    fleet.day(3, lambda X, unit: X[:2].__iadd__(70 * ("trim" in options))).run(**options)
    caught = fleet.day(6, glitch).run(**options)
    assert len(caught.incidents) == 1
    values = sorted(row["heat"] for row in fleet.held(caught))

    def other_types(table):
        table = table.set_column(0, "at", table["at"].cast(pa.timestamp("ns", "UTC")))
        return table.set_column(1, "unit", table["unit"].dictionary_encode())

    assert fleet.run(**options).version == 2
    fleet.lose_cache()
    assert fleet.run(**options).rows_held == caught.rows_held
    assert fleet.run(**options).work["rows_read"] == 0
    for event in [
        lambda: fleet.path(6).rename(fleet.lake / "a.parquet"),
        fleet.compact,
        lambda: (fleet.compact(other_types), fleet.lose_cache()),
    ]:
        event()
        result = fleet.run(**options)
        assert (result.incidents, result.rows_held) == ([], caught.rows_held)
        assert sorted(row["heat"] for row in fleet.held(result)) == values
        if "trim" not in options:
            fleet.verify(result)


def test_a_failure_is_caught_in_the_run_that_also_finds_the_columns_in_another_order(fleet):
    fleet.run(**GUARD)
    fleet.day(6, glitch).compact(lambda table: table.select(table.column_names[::-1]))
    result = fleet.run(**GUARD)
    assert [incident["columns"] for incident in result.incidents] == [["load"]]
    fleet.verify(result)


@pytest.mark.parametrize("time", ["at", None])
def test_the_same_bytes_again_are_held_and_are_a_copy_if_their_times_say_so(fleet, time):
    fleet.run(**(options := {**GUARD, "time": time}))
    (first,) = fleet.day(6, broken).run(**options).incidents
    shutil.copy(fleet.path(6), fleet.lake / "again.parquet")
    result = fleet.run(**options)
    assert result.rows_held == 2 * first["rows"]
    assert result.incidents == ([] if time else [{**first, "rows": result.rows_held}])
    fleet.verify(result)


def test_without_times_a_batch_is_the_period(fleet):
    options = {"by": "unit", "guard": True}
    fleet.run(**options)
    days = enumerate(
        [shifted, shifted, lambda X, unit: X[:3].__iadd__(999 * (unit == 0)), lambda *_: None], 6
    )
    told = [fleet.day(day, change).run(**options).incidents for day, change in days]
    assert [sorted(incident["id"] for incident in some) for some in told] == [
        [1, 2],
        [1, 2],
        [3],
        [],
    ]
    assert {(i["from"], i["until"], i["state"]) for i in told[1]} == {(None, None, "open")}
    assert {case.state for case in StoredLedger.newest(fleet.store).ledger.cases} == {"closed"}


def test_held_rows_stay_out_without_the_flag_and_with_other_columns(fleet):
    fleet.run(**GUARD)
    held = fleet.day(6, glitch).run(**GUARD).rows_held
    for options in {"by": "unit"}, {"columns": SENSORS[1:], "id": "unit"}, GUARD:
        result = fleet.run(**options)
        assert (result.rows_held, result.incidents) == (held, [])
        fleet.verify(result)


def test_held_rows_leave_with_the_window(fleet):
    options = {**GUARD, "window": "100h"}
    fleet.run(**options)
    counts = [fleet.day(6, glitch).run(**options).rows_held]
    for day in range(7, 12):
        fleet.verify(result := fleet.day(day).run(**options))
        assert not result.incidents
        counts.append(result.rows_held)
    assert counts[:4] == [counts[0]] * 4
    assert counts[0] >= 20
    assert counts[-1] == 0


def test_a_new_group_and_a_short_history_are_learning(tmp_path):
    fleet = Fleet(tmp_path, units=2, rows=8).days(1)
    assert all(group.learning for group in fleet.run(**GUARD).values())
    fleet.units = 3
    result = fleet.day(1, rows=2000).run(**GUARD)
    assert (result.incidents, result.rows_held, len(result)) == ([], 0, 3)


def test_accept_lets_a_lasting_change_in_for_the_groups_named(fleet):
    fleet.run(**GUARD)
    caught = fleet.day(6, shifted).run(**GUARD)
    with pytest.raises(mvce.InputError, match=r"'unit 1'.*'unit 0', 'unit 3'"):
        fleet.run(accept=["unit 1"], **GUARD)
    fleet.lose_cache()
    accepted = fleet.run(accept=["unit 0"], **GUARD)
    assert (accepted.version, accepted.action, accepted.incidents) == (3, "accept", [])
    assert accepted.rows_held == caught["unit 3"].rows_held
    fleet.verify(accepted)
    assert [i["key"] for i in fleet.day(7, shifted).run(**GUARD).incidents] == [{"unit": "unit 3"}]
    fleet.assert_fresh(fleet.run(accept=[], **GUARD), by="unit")
    with pytest.raises(mvce.InputError, match="nothing to accept"):
        fleet.run(accept=[], **GUARD)


@pytest.mark.parametrize("by", [None, "unit"])
def test_revert_undoes_a_day_that_was_absorbed_and_later_runs_keep_to_it(fleet, by):
    good = fleet.run(by=by)
    fleet.day(6, glitch).run(by=by)
    stored = [fleet.store.results.get(version) for version in (1, 2)]
    back = fleet.run(revert=1, by=by)
    assert (back.version, back.action, back.incidents) == (3, "revert to 1", [])
    assert back.rows_held == mvce.check(good, str(fleet.lake)).outside >= 20
    volume = lambda result: (result["unit 1"] if by else result).log_volume  # noqa: E731
    assert volume(back) == pytest.approx(volume(good), abs=1e-7)
    assert fleet.run(by=by).version == 3
    fleet.day(7).compact()
    later = fleet.run(by=by)
    assert (later.rows_held, later.action) == (back.rows_held, None)
    fleet.verify(later)
    assert [fleet.store.results.get(version) for version in (1, 2)] == stored


def test_a_run_stops_if_the_incidents_are_damaged(fleet):
    fleet.run(**GUARD)
    fleet.day(6, glitch).run(**GUARD)
    (file,) = (fleet.store.home / "results" / "fleet").glob("000002.*open.ledger")
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(mvce.InputError, match="is damaged, and is part of version 2"):
        fleet.day(7).run(**GUARD)
    assert fleet.store.results.versions() == [1, 2]


def test_the_stored_hash_of_a_row_stays_as_it_is():
    hashes = value_hashes(np.array([[1.5, 0.0], [1.5, -0.0], [0.0, 1.5]], np.float32))
    assert hashes.tolist() == [2321717372924224934, 2321717372924224934, 6870241233153294336]
