"""Close the runs that a dead process left open. Prefect would show them as running for ever."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from mvce.service import api

_OPEN = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
_CRASHED = {"type": "CRASHED", "name": "Crashed", "message": "Its process ended without a word."}


def mark_crashed(url: str, before: datetime, deployments: Sequence[str] | None = None) -> None:
    """Mark as crashed the open runs, of some deployments or of all, last heard of before a time."""
    criteria = _OPEN if deployments is None else {**_OPEN, "deployment_id": {"any_": deployments}}
    for run in api.call(url, "/flow_runs/filter", {"flow_runs": criteria}):
        if datetime.fromisoformat(run["state"]["timestamp"]) < before:
            close(url, run["id"], _CRASHED)


def close(url: str, run: str, state: dict[str, Any]) -> None:
    """Give a flow run and its open task runs a final state."""
    change = {"state": state, "force": True}
    criteria = {**_OPEN, "flow_run_id": {"any_": [run]}}
    for task in api.call(url, "/task_runs/filter", {"task_runs": criteria}):
        api.call(url, f"/task_runs/{task['id']}/set_state", change)
    api.call(url, f"/flow_runs/{run}/set_state", change)
