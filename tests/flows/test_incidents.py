"""An incident through the flow and the commands: who is told, how often, and the ways back."""

import json
import signal

import pyarrow.parquet as pq
import pytest
from prefect import get_client
from prefect.flow_engine import run_flow
from prefect.states import Pending

from mvce.cli import main
from mvce.flows.refresh import refresh
from mvce.service import api
from tests.flows.pipeline import Pipeline, contents, stage_of, task_runs
from tests.flows.test_nothing_lost import KILL
from tests.method.groups.fleet import Fleet
from tests.monitor.guard.lake import Lake, Telemetry
from tests.monitor.guard.test_guard import GUARD, broken, glitch
from tests.prefect_server import eventually

FLAGS = ["--by", "unit", "--time", "at", "--id", "serial", "--guard"]


@pytest.fixture
def fleet(tmp_path, prefect_server):
    fleet = Fleet(tmp_path).days(6)
    fleet.run(**GUARD)
    return fleet


def raised(url, rows):
    """The events of the incidents that held so many rows."""
    query = {"filter": {"event": {"name": ["mvce.incident.raised"]}}}
    events = api.call(url, "/events/filter", query)["events"]
    return [event for event in events if event["payload"]["rows"] == rows]


def test_the_run_its_log_and_one_event_name_the_failure(fleet, prefect_server):
    def run():
        home, lake = str(fleet.store.home), str(fleet.day(6, broken).lake)
        return refresh("fleet", [lake], home, GUARD, return_state=True)

    state = run()
    rows, ours = state.result().rows_held, str(state.state_details.flow_run_id)
    said = f"unit 2: {rows} rows held, due to flow"
    assert (state.name, state.is_completed(), said in state.message) == ("Incident", True, True)
    (stored,) = api.call(
        prefect_server, "/flow_runs/filter", {"flow_runs": {"id": {"any_": [ours]}}}
    )
    assert stored["name"].startswith(f"fleet: {said}")
    warnings = {"logs": {"flow_run_id": {"any_": [ours]}, "level": {"ge_": 30}}}
    assert (
        said in eventually(lambda: api.call(prefect_server, "/logs/filter", warnings))[0]["message"]
    )
    shown = {"artifacts": {"flow_run_id": {"any_": [ours]}, "key": {"any_": ["fleet-incident"]}}}
    assert said in api.call(prefect_server, "/artifacts/filter", shown)[0]["data"]
    (event,) = eventually(lambda: raised(prefect_server, rows))
    assert said in event["payload"]["message"]


def test_each_runs_name_and_cached_marks_say_what_it_came_to(tmp_path, prefect_server, monkeypatch):
    monkeypatch.setattr("mvce.flows.refresh.publish", lambda *_: None)
    data, lake = Telemetry(17).add("a", 15, 15.25, 30).add("b", 16, 17, 30), Lake(tmp_path)
    lake.follow(data, 0, 15, 16)
    lake.write(data.table(16, 17))
    given = {"name": "fleet", "sources": [str(lake.folder)], "home": str(lake.store.home)}
    given["options"] = lake.options

    def recorded(state):
        with get_client(sync_client=True) as client:
            return client.read_flow_run(state.state_details.flow_run_id)

    def retried(state):
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(recorded(state).id, Pending(), force=True)
        return run_flow(refresh, recorded(state), given, return_type="state")

    def cached(state):
        marked = {stage_of(run) for run in task_runs(state) if run.state_name == "Cached"}
        assert marked == set(state.result().work["cached"])
        return marked

    raising = refresh(**given, return_state=True)
    name = "fleet: b: 144 rows held, due to heat; 1 incident open"
    assert (recorded(raising).name, raising.name, cached(raising)) == (name, "Incident", set())
    assert (retried(raising).name, recorded(raising).name) == ("Incident", name)

    idle = refresh(**given, return_state=True)
    assert (
        recorded(idle).name == "fleet: no change; 1 incident open (b: 144 rows held, due to heat)"
    )
    assert idle.name == "Completed" and {"guard", "solve", "persist"} <= cached(idle)

    (damaged := lake.folder / "late.parquet").write_bytes(b"no table")
    monkeypatch.setattr("mvce.flows.refresh.await_writers", lambda _: None)
    name = recorded(refresh(**given, return_state=True)).name
    assert name.startswith("fleet: failed, with 1 incident open; ") and "late.parquet" in name
    damaged.unlink()

    accept = refresh(**given, incidents=[2], return_state=True)
    assert recorded(accept).name == "fleet: b accepted; a still held; no incident open"
    assert not {"guard", "solve"} & cached(accept)


def test_a_guarded_run_says_how_fresh_its_data_is_and_warns_beside_json(
    tmp_path, prefect_server, capsys, monkeypatch
):
    monkeypatch.setattr("mvce.flows.refresh.publish", lambda *_: None)
    lake = Lake(tmp_path)
    lake.write(Telemetry(15).add("a", 3.25, 3.5, 30).set("b", 0, 15, float("nan")).table())
    words = ["run", str(lake.folder), "--home", str(lake.store.home), *FLAGS[:4], "--guard"]
    assert main([*words, "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["version"] == 1
    assert "b has no heat" in err and "mvce hold lake --from 2020-01-04T06:00:00" in err
    assert main(words) == 0
    calm = "No incident is open. The newest row is from 15 January 2020, 23:50 UTC."
    assert capsys.readouterr().out.startswith(calm)


def test_kill_9_lets_no_row_in_and_the_incident_is_told_once(fleet, prefect_server, tmp_path):
    def longer(X, unit):
        X[40:400, 2] = -9999 if unit == 1 else X[40:400, 2]

    fleet.day(6, longer)
    pipeline = Pipeline(tmp_path, files=0, name="fleet")
    pipeline.lake = fleet.lake
    for place, versions in [
        (("os", "replace", "str(args[1]).endswith('000002.json')"), [1]),
        (("mvce.pipeline.store.catalog", "keep_up", "'quiet' not in kwargs"), [1, 2]),
    ]:
        process = pipeline.start(KILL.format(*place), *FLAGS)
        _, err = process.communicate(timeout=300)
        assert (process.returncode, pipeline.versions()) == (-signal.SIGKILL, versions), err
    first, again = pipeline.state(**GUARD), pipeline.state(**GUARD)
    result = again.result()
    assert (first.name, result.version, result.rows_held >= 360) == ("Completed", 2, True)
    fleet.verify(result)
    assert len(eventually(lambda: raised(prefect_server, result.rows_held))) == 1


def test_the_commands_list_accept_and_revert(fleet, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mvce.flows.refresh.publish", lambda *_: None)

    def said(*words, status=0):
        assert main([*map(str, words), "--home", str(fleet.store.home)]) == status
        return capsys.readouterr()[bool(status == 2)]

    assert json.loads(said("incidents", "fleet", "--json")) == []
    assert "nothing to accept" in said("accept", "fleet", status=2)
    assert said("run", fleet.day(6, glitch).lake, "--name", "fleet", *FLAGS).startswith("unit 1: ")
    third = fleet.day(7, broken).run(**GUARD)
    stored = contents(fleet.store.home / "results")
    said("check", "fleet", fleet.path(6), "--strict", status=3)
    listed = json.loads(said("incidents", "fleet", "--json", "--out", tmp_path / "held.parquet"))
    assert [(i["version"], i["key"]["unit"]) for i in listed] == [(2, "unit 1"), (3, "unit 2")]
    assert json.loads(said("incidents", "fleet@3", "--json")) == listed[1:]
    said("check", "fleet@2", fleet.path(7), "--out", tmp_path / "outside.parquet", "--json")
    held, outside = (pq.read_table(tmp_path / f"{name}.parquet") for name in ("held", "outside"))
    assert (len(held), held.column_names) == (third.rows_held, [*outside.column_names, "version"])

    accepted = json.loads(said("accept", "fleet", "--group", "unit 2", "--json"))
    assert (accepted["version"], accepted["rows_held"]) == (4, listed[0]["rows"])
    assert "unit 2 accepted" in said("show", "fleet")
    assert "as in fleet@1" in said("revert", "fleet", status=2)
    back = json.loads(said("revert", "fleet@3", "--json"))
    assert (back["version"], back["rows_held"], back["incidents"]) == (5, third.rows_held, [])
    assert "reverted to version 3" in said("history", "fleet")
    assert stored.items() <= contents(fleet.store.home / "results").items()
