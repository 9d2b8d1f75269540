"""The automation in docs/operations.md, on a real server, with a real receiver."""

import json
import re
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from prefect.automations import Automation

from mvce.tasks.events import announce, raise_incidents
from tests.prefect_server import eventually
from tests.views.cases import fleet, incident

PAGE = Path(__file__).parents[2] / "docs" / "operations.md"


@pytest.fixture
def received(prefect_server, monkeypatch):
    bodies = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WEBHOOK_URL", f"http://127.0.0.1:{server.server_port}/")
        exec(next(block for block in blocks if "CallWebhook" in block), {})
        yield bodies
        Automation.read(name="mvce incidents").delete()
        server.shutdown()


def test_each_incident_reaches_the_webhook_once(received):
    units = ['a "b" {{ 1 }} </c> 温', None, *(f"unit {k}" for k in range(8))]
    raised = [incident({"device": unit}) for unit in units]
    third = fleet({unit: {} for unit in units}, incidents=raised, finished_at="2026-01-03")
    announce(third, None)
    raise_incidents(third)
    eventually(lambda: len(received) >= len(units), 60)
    raise_incidents(third)  # as a retry would
    raise_incidents(replace(third, version=4, incidents=[incident(repeats=1)]))
    eventually(lambda: any(body["version"] == 4 for body in received), 60)
    *first, last = received
    assert sorted((body["key"]["device"] for body in first), key=str) == sorted(units, key=str)
    assert {body["key"]["device"]: body for body in first}["unit 7"] == {
        "dataset": "fleet",
        "version": 3,
        "message": "unit 7: 134 rows held, due to flow",
        "repeats": 0,
        **incident(),
    }
    assert "`mvce accept fleet --group 'unit 7'`" in last["message"]
