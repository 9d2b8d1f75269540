"""The events that a run emits, for users' own automations."""

import math
from typing import Any

from prefect.events import emit_event

from mvce.result import Drift, Result


def announce(result: Result, drift_threshold: float | None) -> None:
    """Say that there is a new version, and whether it drifted past the threshold."""
    name = result.dataset or ""
    resource = {"prefect.resource.id": f"mvce.dataset.{name}", "prefect.resource.name": name}
    payload: dict[str, Any] = {
        "dataset": name,
        "version": result.version,
        "status": result.status,
        "rows": result.rows,
        "log_volume": result.log_volume,
        "gap_bound": result.gap_bound,
        "drift": result.drift,
    }
    stored = emit_event("mvce.version.created", resource, payload=payload)
    if result.drift and drift_threshold is not None and _size(result.drift) > drift_threshold:
        payload = {**payload, "drift_threshold": drift_threshold}
        emit_event("mvce.version.drifted", resource, payload=payload, follows=stored)


def _size(drift: Drift) -> float:
    """The largest relative change. Without a volume ratio, the columns or the rank changed."""
    if not (ratio := drift["volume_ratio"]):
        return math.inf
    return max(ratio - 1, 1 / ratio - 1, drift["center_shift"] or 0, (drift["stretch"] or 1) - 1)
