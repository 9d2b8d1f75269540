"""What a run leaves on a real server: artifacts, and events."""

import base64
import json
import re
import threading
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from prefect import flow

import mvce
from mvce.results.version import Drift
from mvce.service import api
from mvce.tasks import artifacts
from mvce.tasks.events import announce
from mvce.views.text.account import Account
from tests.prefect_server import eventually

STILL = Drift(
    previous=1,
    volume_ratio=1.05,
    center_shift=0.05,
    stretch=1.05,
    stretch_columns=["y"],
    new_rows=10,
    new_rows_outside=2,
)


@pytest.fixture(scope="module")
def result():
    x, y = np.random.default_rng(0).standard_normal((2, 500))
    found = mvce.fit(pa.table({"a|b <img src=x> [c](d)": x, "y": y}))
    return replace(found, dataset="Sensors_1.b", version=2, drift=STILL)


def artifacts_of(url, work):
    state = flow(work, name="shown")(return_state=True)
    assert state.is_completed()
    query = {"artifacts": {"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}}
    return api.call(url, "/artifacts/filter", query)


def test_a_run_shows_a_summary_support_rows_and_a_picture(prefect_server, result):
    shown = artifacts_of(prefect_server, lambda: artifacts.publish(Account(result), None))
    data = {artifact["key"].rpartition("-")[2]: artifact["data"] for artifact in shown}
    assert all(re.match(r"sensors-1-b-[0-9a-f]{6}-", artifact["key"]) for artifact in shown)
    for text in "proven gap", "2 of 10 new rows", r"a\|b \<img src=x\> \[c\](d)":
        assert text in data["summary"]
    heaviest = max(result.support, key=lambda row: row["weight"])
    assert json.loads(data["support"])[0]["row"] == heaviest["row"]
    assert base64.b64decode(re.search(r"base64,(.*)\)", data["ellipse"])[1]).startswith(b"\x89PNG")


def test_a_picture_that_fails_does_not_fail_the_run(prefect_server, result, monkeypatch):
    monkeypatch.setattr("mvce.views.plots.thumbnail.shadows_png", lambda *_: 1 / 0)
    shown = artifacts_of(prefect_server, lambda: artifacts.publish(Account(result), None))
    assert {artifact["key"].rpartition("-")[2] for artifact in shown} == {"summary", "support"}


@pytest.mark.parametrize(
    ("seconds", "bars"), [(0, ["certify: 9 of 9", "score: 4 of 9"]), (1e9, [])]
)
def test_each_long_scan_has_one_progress_bar(prefect_server, monkeypatch, seconds, bars):
    monkeypatch.setattr(artifacts, "_PROGRESS_SECONDS", seconds)

    def scans():
        with artifacts.scan_progress() as show:
            for step in ("score", 2, 9), ("score", 4, 9), ("certify", 5, 9), ("certify", 9, 9):
                show(*step)

    shown = artifacts_of(prefect_server, scans)
    assert sorted(bar["description"].removesuffix(" rows") for bar in shown) == bars


def test_a_scan_does_not_wait_for_its_progress_bar(monkeypatch):
    scanned, waits = threading.Event(), []
    monkeypatch.setattr(artifacts._Bar, "show", lambda *_: waits.append(scanned.wait(60)))
    with artifacts.scan_progress() as show:
        show("score", 1, 9)
        scanned.set()
    assert waits == [True]


def test_drift_is_announced_past_the_threshold_alone(prefect_server, result):
    cases = {  # by version
        1: (None, 0.1),
        2: (STILL, 0.1),
        3: ({**STILL, "volume_ratio": 9.0}, None),
        4: ({**STILL, "volume_ratio": 1.2}, 0.1),
        5: ({**STILL, "volume_ratio": 0.8}, 0.1),
        6: ({**STILL, "center_shift": 0.2}, 0.1),
        7: ({**STILL, "stretch": 1.2}, 0.1),
        8: ({**STILL, "volume_ratio": None}, 0.1),
    }
    for version, (drift, threshold) in cases.items():
        announce(
            Account(replace(result, dataset="drifting", version=version, drift=drift)), threshold
        )

    def versions(kind):
        wanted = {"event": {"name": [kind]}, "resource": {"id": ["mvce.dataset.drifting"]}}
        events = api.call(prefect_server, "/events/filter", {"filter": wanted})["events"]
        return sorted(event["payload"]["version"] for event in events)

    eventually(lambda: versions("mvce.version.created") == list(cases))
    eventually(lambda: len(versions("mvce.version.drifted")) >= 5)
    assert versions("mvce.version.drifted") == [4, 5, 6, 7, 8]
