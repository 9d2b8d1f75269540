"""The events that a run emits, for users' own automations."""

import json
from typing import Any
from uuid import NAMESPACE_URL, uuid5

from prefect.events import emit_event

from mvce.results.groups import by_of, fits_of, whole_drift
from mvce.results.version import Version
from mvce.views.text import changes, incidents

_KEYS_LISTED = 20  # an event has a limit on its size


def announce(result: Version, drift_threshold: float | None) -> None:
    """Say that there is a new version, and whether it, or any group, drifted past the threshold."""
    payload: dict[str, Any] = {
        "dataset": result.dataset or "",
        "version": result.version,
        "message": incidents.outcome(result),
        "status": result.status,
        "rows": result.rows,
        "gap_bound": result.gap_bound,
        "drift": result.drift,
    }
    if by_of(result):
        payload["groups"] = len(fits_of(result))
        if drift := whole_drift(result):
            payload["drift"] = {**drift, "groups_gone": len(drift["groups_gone"])}
    else:
        payload["log_volume"] = fits_of(result)[0].log_volume
    stored = emit_event("mvce.version.created", _resource(result), payload=payload)
    if drift_threshold is None:
        return
    past = [(g, d) for g, d in changes.changed(result) if changes.size(d) > drift_threshold]
    if past:
        payload = {**payload, "drift_threshold": drift_threshold}
        if by_of(result):
            payload["groups_drifted"] = len(past)
            payload["most_drifted"] = [{"key": g.key, **d} for g, d in past[:_KEYS_LISTED]]
        emit_event("mvce.version.drifted", _resource(result), payload=payload, follows=stored)


def raise_incidents(result: Version) -> None:
    """Emit an event for each incident of a version. The same incident always gets the same id."""
    version = {"dataset": result.dataset or "", "version": result.version}
    for incident in result.incidents:
        # The time tells apart the versions of two homes, and of a dataset that was made anew.
        identity = json.dumps([version, result.finished_at, incident["key"]], sort_keys=True)
        message = incidents.sentence(incident, result.dataset)
        emit_event(
            "mvce.incident.raised",
            _resource(result),
            payload={**version, "message": message, "repeats": 0, **incident},
            id=uuid5(NAMESPACE_URL, f"mvce:incident:{identity}"),
        )


def _resource(result: Version) -> dict[str, str]:
    name = result.dataset or ""
    return {"prefect.resource.id": f"mvce.dataset.{name}", "prefect.resource.name": name}
