"""The events that a run emits, for users' own automations."""

import json
import logging
import time
from datetime import UTC, datetime
from typing import Any
from uuid import NAMESPACE_URL, uuid5

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.events import emit_event
from prefect.runtime import flow_run

from mvce.base.errors import MvceError
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.incidents import note_told, untold
from mvce.results.groups import by_of, fit_at, keys_of, whole_drift
from mvce.results.version import Version
from mvce.views.text import changes, incidents
from mvce.views.text.account import Account
from mvce.views.text.incidents import Entry

_KEYS_LISTED = 20  # an event has a limit on its size
_AT_ONCE = 200  # events in one request
# Seconds between looks at whether the server has stored them, which by default it does every 5.
_STORING = (0.2, 0.3, 0.5, 1, 1, 1, 2, 2, 4, 8)
_log = logging.getLogger(__name__)


def announce(account: Account, drift_threshold: float | None) -> None:
    """Say that there is a new version, and whether it, or any group, drifted past the threshold."""
    result = account.version
    payload: dict[str, Any] = {
        "dataset": result.dataset or "",
        "version": result.version,
        "message": account.message(),
        "status": result.status,
        "rows": result.rows,
        "gap_bound": result.gap_bound,
        "drift": result.drift,
    }
    if by_of(result):
        payload["groups"] = len(keys_of(result))
        if drift := whole_drift(result):
            payload["drift"] = {**drift, "groups_gone": len(drift["groups_gone"])}
    else:
        payload["log_volume"] = fit_at(result, 0).log_volume
    stored = emit_event("mvce.version.created", _resource(result), payload=payload)
    if drift_threshold is None:
        return
    past = [(key, d) for key, d in changes.changed(result) if changes.size(d) > drift_threshold]
    if past:
        payload = {**payload, "drift_threshold": drift_threshold}
        if by_of(result):
            payload["groups_drifted"] = len(past)
            payload["most_drifted"] = [{"key": key, **d} for key, d in past[:_KEYS_LISTED]]
        emit_event("mvce.version.drifted", _resource(result), payload=payload, follows=stored)


def tell(store: DatasetStore, account: Account) -> None:
    """Send an event for each incident that has opened or ended, and that people have not heard of.

    `emit_event` only queues an event for a WebSocket, so these go by plain requests. They count as
    told once the server has stored them. Till then each run sends them again, under the same ids.
    """
    ledger = account.ledger
    if not (ledger and ledger.cases and (news := untold(store, ledger))):
        return
    entries = {entry["id"]: entry for entry in account.entries}
    events = [_event(account, ledger.origin, entries[case.id], ended) for case, ended in news]
    try:
        with get_client(sync_client=True) as client:
            for at in range(0, len(events), _AT_ONCE):
                client.request("POST", "/events", json=events[at : at + _AT_ONCE])
            _await_stored(client, [event["id"] for event in events[-_AT_ONCE:]])
        note_told(store, ledger)
    except (httpx.HTTPError, OSError, MvceError) as why:
        _log.warning("The incidents' events will be sent again by the next run: %s", why)


def _event(account: Account, origin: str, entry: Entry, ended: bool) -> dict[str, Any]:
    name = f"mvce.incident.{'closed' if ended else 'raised'}"
    version = account.version
    began = [entry["dataset"], origin, entry["id"], entry["finished_at"]]
    payload = {"repeats": 0, **entry, "message": incidents.sentence(entry)}
    run = {
        "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
        "prefect.resource.role": "flow-run",
    }
    return {
        "id": str(uuid5(NAMESPACE_URL, f"{name}:{json.dumps(began)}")),
        "occurred": datetime.now(UTC).isoformat(),
        "event": name,
        "resource": _resource(version),
        "related": [run] if flow_run.id else [],
        "payload": {**payload, "version": version.version} if ended else payload,
    }


def _await_stored(client: SyncPrefectClient, ids: list[str]) -> None:
    """A server takes events into memory first, and would lose them if it were killed."""
    query = {"filter": {"id": {"id": ids}}, "limit": 1}
    for delay in _STORING:
        time.sleep(delay)
        if client.request("POST", "/events/filter", json=query).json()["total"] >= len(ids):
            return
    raise TimeoutError(f"the server has not stored them after {sum(_STORING):.0f} s")


def _resource(result: Version) -> dict[str, str]:
    name = result.dataset or ""
    return {"prefect.resource.id": f"mvce.dataset.{name}", "prefect.resource.name": name}
