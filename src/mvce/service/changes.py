"""The event that says a dataset has changed, and the trigger that answers it."""

from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

from mvce.service import api

FLOW = "mvce-refresh"
_EVENT = "mvce.dataset.changed"
_SENDER = "mvce.sender"

# After an event fires the trigger, Prefect drops those of the next WINDOW seconds. The run starts
# later than that and lists the lake itself, so it sees whatever the dropped events announced.
WINDOW, DELAY = 10, 12


def _resource(name: str) -> dict[str, str]:
    return {"prefect.resource.id": f"mvce.dataset.{name}"}


def trigger(name: str) -> dict[str, Any]:
    """A deployment trigger. It has no parameters, so nothing in an event reaches the run."""
    return {
        "type": "event",
        "name": f"Refresh {name} when it changes",
        "expect": [_EVENT],
        "match": _resource(name),
        # Windows follow the sender's clock. Apart, a wrong clock cannot silence other senders.
        "for_each": [_SENDER],
        "within": WINDOW,
        "schedule_after": DELAY,
    }


def report_change(url: str, name: str, sender: str) -> None:
    """Post the event."""
    event = {
        "id": str(uuid4()),
        "occurred": datetime.now(UTC).isoformat(),
        "event": _EVENT,
        "resource": {**_resource(name), "prefect.resource.name": name, _SENDER: sender},
    }
    api.call(url, "/events", [event])
