"""A calibrated limit has the share of false alarms that was asked, and the guard's has few."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from benchmarks.alarms import sensors
from mvce.api.synthetic import draw
from tests.method.groups.fleet import Fleet


def share(result, X):
    return (result.ellipsoid.distance(X) > result.alarm_at).mean()


@pytest.mark.parametrize("family", ["gaussian", "lognormal"])
@pytest.mark.parametrize(
    ("rows", "dims", "fits"), [(200, 5, 20), (1000, 20, 5), (20_000, 8, 1), (600_000, 4, 1)]
)
def test_one_percent_of_new_independent_rows_are_alarms(family, rows, dims, fits):
    rng = np.random.default_rng(1)
    results = [mvce.fit(draw(family, rows, dims, rng), alarm_at="1%") for _ in range(fits)]
    new = draw(family, 20_000, dims, rng)
    assert 0.004 < np.mean([share(result, new) for result in results]) < 0.02


def test_each_group_has_its_own_limit_and_a_refresh_keeps_the_share(tmp_path):
    fleet, options = Fleet(tmp_path, rows=5000).days(4), {"by": "unit", "alarm_at": "5%"}
    fleet.run(**options)
    result = fleet.day(4, rows=200).run(**options)
    assert len({group.alarm_at for group in result.values()}) == 4
    assert 0.04 < mvce.check(result, fleet.day(5).path(5)).alarms / 20_000 < 0.06


def test_a_limit_costs_no_read():
    X = draw("gaussian", 600_000, 4, np.random.default_rng(0))
    assert mvce.fit(X, alarm_at="1%").work["rows_read"] == mvce.fit(X).work["rows_read"]


def test_tennessee_eastman(public_data):
    folder = public_data / "tennessee-eastman"
    result = mvce.fit(folder / "train.parquet", alarm_at="1%")
    normal = mvce.check(result, folder / "normal.parquet")
    assert normal.alarms / normal.rows <= 0.03 < 0.7 < normal.outside / normal.rows
    assert mvce.check(result, folder / "fault_04.parquet").alarms > 780


def test_the_guard_raises_few_false_incidents_and_catches_a_broken_correlation(tmp_path):
    fleet, days = Fleet(tmp_path), np.split(sensors(50, 720 * 12, 6, 0.9, 0.15), 12)
    days[-1][:360, :, 0] = days[0][:360, :, 0]
    raised = []
    for number, X in enumerate(days):
        columns = {f"x{j}": X[:, :, j].ravel() for j in range(6)}
        table = pa.table({"device": np.tile(range(50), len(X)), **columns})
        pq.write_table(table, fleet.path(number))
        if number >= 6:
            raised.append(fleet.run(by="device", guard=True).incidents)
    assert sum(map(len, raised[1:-1])) <= 1  # in 200 device-days
    assert sum(incident["columns"][0] == "x0" for incident in raised[-1]) >= 45
