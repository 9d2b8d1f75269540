"""The automation in docs/operations.md, on a real server, with a real receiver."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from prefect.automations import Automation

from mvce.tasks.events import tell
from mvce.views.stored import stored_account
from tests.monitor.guard.lake import Lake, Telemetry, moment
from tests.prefect_server import eventually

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


def test_each_incident_reaches_the_webhook_once_as_it_opens_and_once_as_it_ends(received, tmp_path):
    units = ['a "b" {{ 1 }} </c> 温', *(f"unit {k}" for k in range(4))]
    data, lake = Telemetry(19, units), Lake(tmp_path)
    for unit in units:
        data.add(unit, 15.25, 15.5, 50)

    def told():
        tell(lake.store, stored_account(lake.store)[0])

    raising = lake.follow(data, 0, 15, 16)[-1]
    told()
    eventually(lambda: len(received) >= len(units), 60)
    told()  # as a retry would
    lake.store.backend.delete([lake.store.told_key])
    told()  # as the run after one that was killed before it could note what it had sent
    lake.follow(data, 16, 19)
    told()
    eventually(lambda: sum(body["state"] == "closed" for body in received) >= len(units), 60)
    heard = sorted((body["key"]["unit"], body["state"], body["version"]) for body in received)
    assert heard == sorted((unit, *news) for unit in units for news in (("open", 2), ("closed", 3)))
    incident = next(i for i in raising.incidents if i["key"] == {"unit": "unit 3"})
    assert (incident["kind"], incident["from"]) == ("outside", moment(15.25))
    assert next(body for body in received if body["id"] == incident["id"]) == {
        "dataset": "fleet",
        "version": 2,
        "finished_at": raising.finished_at,
        "message": f"unit 3: {incident['rows']} rows held, due to heat. Incident {incident['id']} "
        "is open since 16 January 2020, 06:00 UTC",
        "repeats": 0,
        "rows_still_held": incident["rows"],
        **incident,
    }
