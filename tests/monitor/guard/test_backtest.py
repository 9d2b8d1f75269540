"""The backtest: its score against known faults, its files, its cost, and what it finds."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from benchmarks.alarms import sensors
from mvce.cli import main
from mvce.scan.scanner import Scanner
from tests.monitor.guard.lake import GUARD, Telemetry, moment


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """One labelled fault shows and one does not. A third failure has no label."""
    rows = Telemetry(20).add("a", 15.3, 15.5, 30).add("c", 18.5, 20, 30)
    rows.values["fault"] = rows.rows("a", 15.25, 15.5) | rows.rows("b", 16.5, 17.25)
    pq.write_table(
        rows.table(), path := tmp_path_factory.mktemp("past") / "past.parquet", row_group_size=900
    )
    return path


def test_labels_give_the_faults_caught_their_delay_and_the_false_incidents(file):
    found = mvce.backtest(file, labels="fault", **GUARD)
    assert (found.periods, [incident["id"] for incident in found.incidents]) == (18, [1, 2])
    score = found.labels
    assert [(f["key"]["unit"], f["from"]) for f in score["faults"]] == [
        ("a", moment(15.25)),
        ("b", moment(16.5)),
    ]
    assert (score["caught"], score["missed"], score["median_delay_seconds"]) == (1, 1, 80 * 60)
    assert (score["normal_periods"], score["false_incident_ids"]) == (15, [2])
    assert all(
        words in repr(found) for words in ("1 caught and 1 missed", "1 incident never closed")
    )


def test_the_command_writes_every_row_that_was_held_and_a_report(file, tmp_path, capsys):
    flags = "--by", "unit", "--time", "at", "--exclude", "fault", "--accept-after", "1d", "--json"
    files = "--out", str(tmp_path / "held.parquet"), "--report", str(tmp_path / "page.html")
    assert main(["backtest", str(file), *flags, *files]) == 0
    found, held = json.loads(capsys.readouterr().out), pq.read_table(tmp_path / "held.parquet")
    assert [incident["state"] for incident in found["incidents"]] == ["closed", "accepted"]
    assert np.bincount(held["incident"])[1:].tolist() == [i["rows"] for i in found["incidents"]]
    assert pq.read_table(file).take(held["row"])["heat"].equals(held["heat"])
    assert (tmp_path / "page.html").read_text().count("<img") == 3


def test_it_reads_each_row_once_whatever_the_number_of_periods(file, monkeypatch):
    scanners, run = set(), Scanner.run
    monkeypatch.setattr(Scanner, "run", lambda self, *a: scanners.add(self) or run(self, *a))
    assert mvce.backtest(file, period="3h", from_=moment(10), window="7d", **GUARD).periods == 240
    assert sum(scanner.rows_read for scanner in scanners) == pq.read_metadata(file).num_rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "needs --time"),
        ({"from_": "2021-01-01"}, "Give a --from between those"),
        ({"from": "soon"}, "--from must be a time"),
        ({"labels": "unit"}, "which another option uses"),
        ({"labels": "unit", "by": None}, "neither numbers nor true or false"),
        ({"labels": "nope"}, "'nope'"),
    ],
)
def test_a_mistake_is_named(file, options, message):
    with pytest.raises(mvce.InputError, match=message):
        mvce.backtest(file, **{**GUARD, **options})


def test_a_simulated_sensor_that_stops_following_its_neighbour_is_caught():
    day, devices = 288, 20
    X = sensors(devices, 18 * day, 4, 0.5, 0.1)
    X[17 * day :, :, 0] = X[10 * day : 11 * day, :, 0]
    seconds = np.repeat(np.arange(len(X)) * 300, devices).astype("M8[s]")
    columns = {f"x{j}": X[:, :, j].ravel() for j in range(4)}
    table = pa.table({"at": seconds, "unit": np.tile(range(devices), len(X)), **columns})
    found = mvce.backtest(table, from_="1970-01-08", **GUARD).incidents
    assert [incident["from"][:10] for incident in found] == ["1970-01-18"] * devices


def test_real_servers_raise_few_false_incidents_and_show_some_of_their_faults(public_data):
    options = {"by": "device", "time": "time", "window": "30d", "labels": "label"}
    score = mvce.backtest(public_data / "telemetry" / "asd.parquet", **options).labels
    assert len(score["faults"]) == 39 and score["caught"] >= 14
    assert len(score["false_incident_ids"]) <= 0.016 * score["normal_periods"]
