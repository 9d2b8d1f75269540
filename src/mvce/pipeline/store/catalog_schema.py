"""The catalog's tables, and the rows that a result gives each."""

import math
from typing import Any

from mvce.base.times import as_text
from mvce.monitor.guard.held import HeldRows
from mvce.results.groups import by_of, fits_of, only_fit
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.sources.transforms.labels import json_rows

FORMAT = 3
STAGES = ("ingest", "trim", "score", "select", "solve", "certify", "persist")
_STAGES_OF_FORMAT_2 = ("window", "guard", "group")

_VERSION = {"dataset": "VARCHAR", "version": "INTEGER"}
_HEADLINE = {
    "status": "VARCHAR",
    "rows": "BIGINT",
    "rows_skipped": "BIGINT",
    "rows_trimmed": "BIGINT",
    "rank": "INTEGER",
    "log_volume": "DOUBLE",
    "gap_bound": "DOUBLE",
}
_KEY = {"key": "JSON"}  # such as {"device": "unit 7"}, or null without --by
_GUARD = {"alarm_at": "DOUBLE", "learning": "BOOLEAN", "rows_held": "BIGINT"}
_SAMPLE = {
    "rows": "BIGINT",
    "gap": "DOUBLE",
    "epsilon": "DOUBLE",
    "initial_gap": "DOUBLE",
    "initial_gap_bound": "DOUBLE",
    "outside": "BIGINT",
    "outside_exact": "BOOLEAN",
}
_DRIFT = {
    "volume_ratio": "DOUBLE",
    "center_shift": "DOUBLE",
    "stretch": "DOUBLE",
    "stretch_columns": "VARCHAR[]",
    "new_rows": "BIGINT",
    "new_rows_outside": "BIGINT",
}

# Tables of versions, which come from the results.
OF_VERSIONS = {
    "runs": {
        **_VERSION,
        "finished_at": "TIMESTAMP",  # in UTC; with a zone, Python clients would need pytz
        **_HEADLINE,
        **{f"sample_{name}": kind for name, kind in _SAMPLE.items()},
        "rows_read": "BIGINT",
        "rounds": "INTEGER",
        **{f"{stage}_seconds": "DOUBLE" for stage in STAGES},
        "cached": "VARCHAR[]",
        "previous_version": "INTEGER",
        **_DRIFT,
        "drift_note": "VARCHAR",
        "options": "JSON",
        "source": "JSON",
        "stamp": "VARCHAR",
    },
    "ellipsoids": {
        **_VERSION,
        "columns": "VARCHAR[]",
        "centered": "BOOLEAN",
        "center": "DOUBLE[]",
        "transform": "DOUBLE[][]",
        "flat": "DOUBLE[][]",
    },
    "support": {**_VERSION, "file": "VARCHAR", "row": "BIGINT", "weight": "DOUBLE"},
}

# What format 2 added. New columns come last, where a migration puts them.
ADDED = {
    "runs": {
        "group_by": "VARCHAR[]",
        "groups": "BIGINT",
        "window_from": "TIMESTAMP",
        "window_until": "TIMESTAMP",
        **_GUARD,
        "action": "VARCHAR",
        **{f"{stage}_seconds": "DOUBLE" for stage in _STAGES_OF_FORMAT_2},
    },
    "ellipsoids": _KEY,
    "support": {**_KEY, "id": "JSON"},
    "groups": {**_VERSION, **_KEY, **_HEADLINE, **_GUARD, **_DRIFT},
    "incidents": {
        **_VERSION,
        **_KEY,
        "rows": "BIGINT",
        "distance": "DOUBLE",
        "columns": "VARCHAR[]",
        "repeats": "INTEGER",
    },
    "held": {
        **_VERSION,
        **_KEY,
        "since": "INTEGER",  # the version that first held the row
        "file": "VARCHAR",
        "row": "BIGINT",
        "distance": "DOUBLE",
        "off_flat": "BOOLEAN",
        "columns": "VARCHAR[]",
        "shares": "DOUBLE[]",
        "id": "JSON",
        "coordinates": "JSON",
    },
}
NEW_TABLES = ADDED.keys() - OF_VERSIONS.keys()
OF_VERSIONS = {table: OF_VERSIONS.get(table, {}) | added for table, added in ADDED.items()}

# What format 3 added. `held` became a view, since each row is now stored once.
STRETCH = {
    "id": "INTEGER",
    "kind": "VARCHAR",
    "state": "VARCHAR",
    "from": "TIMESTAMP",
    "until": "TIMESTAMP",
}
OLD_HELD = "held_by_version"  # as the versions of the second release hold them
OF_LEDGERS = {
    "ledger": {
        **OF_VERSIONS["incidents"],
        **STRETCH,
        "accepted_in": "INTEGER",
        "listed": "BOOLEAN",
    },
    "held_rows": {
        **{name: kind for name, kind in OF_VERSIONS["held"].items() if name != "version"},
        "incident": "INTEGER",
        "time": "TIMESTAMP",
        "stamp": "VARCHAR",
    },
}
FORMAT_2 = dict(OF_VERSIONS)
OF_VERSIONS = {OLD_HELD if table == "held" else table: kinds for table, kinds in FORMAT_2.items()}
OF_VERSIONS["incidents"] = OF_VERSIONS["incidents"] | STRETCH
HELD_VIEW = f"""
    SELECT * FROM {OLD_HELD} UNION ALL BY NAME
    SELECT h.* EXCLUDE (incident, "time", stamp), runs.version
    FROM held_rows h JOIN ledger ON (ledger.dataset, ledger.id) = (h.dataset, h.incident)
    JOIN runs ON runs.dataset = h.dataset AND runs.rows_held > 0 AND runs.version >= h.since
    WHERE coalesce(runs.version < ledger.accepted_in, true)
    AND coalesce(h."time" > runs.window_from, true)
    AND NOT EXISTS (FROM {OLD_HELD} o WHERE o.dataset = runs.dataset AND o.version = runs.version)
"""

# Tables of datasets, which come from the last ingest of each.
OF_DATASETS = {
    "datasets": {
        "dataset": "VARCHAR",
        "sources": "VARCHAR[]",
        "columns": "VARCHAR[]",
        "fingerprint": "VARCHAR",
        "view": "VARCHAR",
        "view_sql": "VARCHAR",
        "stamp": "VARCHAR",
    },
    "manifest": {
        "dataset": "VARCHAR",
        "file": "VARCHAR",
        "size": "BIGINT",
        "rows": "BIGINT",
        "fingerprint": "VARCHAR",
    },
}

Records = dict[str, list[dict[str, Any]]]  # rows by table, less their key columns and stamps


def records_of(result: Version, held: HeldRows | None) -> Records:
    """A version's rows."""
    groups = fits_of(result)
    return {
        "runs": [_run(result)],
        "groups": [{"key": g.key, **_figures(g)} for g in groups if g.key],
        "ellipsoids": list(map(_ellipsoid, groups)),
        "support": [{"key": g.key, **row} for g in groups for row in g.support],
        "incidents": [{"repeats": 0, **incident} for incident in result.incidents],
        OLD_HELD: held_records(held) if held else [],
    }


def _figures(result: Version) -> dict[str, Any]:
    drift: dict[str, Any] = dict(result.drift or {})
    figures = {name: getattr(result, name, None) for name in (*_HEADLINE, *_GUARD)}
    return figures | {name: drift.get(name) for name in _DRIFT}


def _run(result: Version) -> dict[str, Any]:
    sample: dict[str, Any] = dict(one.sample) if (one := only_fit(result)) else {}
    drift: dict[str, Any] = dict(result.drift or {})
    seconds = result.work["seconds"]
    return {
        "finished_at": result.finished_at,
        **_figures(result),
        **{f"sample_{name}": sample.get(name) for name in _SAMPLE},
        "rows_read": result.work["rows_read"],
        "rounds": result.work["rounds"],
        **{f"{stage}_seconds": seconds.get(stage) for stage in STAGES + _STAGES_OF_FORMAT_2},
        "cached": result.work["cached"],
        "previous_version": drift.get("previous"),
        "drift_note": drift.get("note"),
        "options": result.options,
        "source": result.source,
        **({"group_by": by_of(result), "groups": len(fits_of(result))} if by_of(result) else {}),
        **{f"window_{end}": time for end, time in (result.window or {}).items()},
        "action": result.action,
    }


def _ellipsoid(result: Result) -> dict[str, Any]:
    arrays = {name: getattr(result, name).tolist() for name in ("center", "transform", "flat")}
    return {"key": result.key, "columns": result.columns, "centered": result.centered, **arrays}


def held_records(held: HeldRows) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = held.facts.to_pylist()
    (keys, places), ids = held.groups, held.named and json_rows(held.named)
    for at, (row, values) in enumerate(zip(rows, held.values.tolist(), strict=True)):
        row["since"], row["id"] = row.pop("version"), ids[at] if ids else None
        row["key"] = dict(zip(held.by, keys[places[at]], strict=True)) or None
        known = (value if math.isfinite(value) else None for value in values)
        row["coordinates"] = dict(zip(held.coordinates, known, strict=True))
        if "time" in row:
            row["time"] = None if row["time"] is None else as_text(row["time"])
        if not math.isfinite(row["distance"] or 0):
            row["distance"] = None
    return rows
