"""The catalog's tables, and the rows that a result gives each."""

from collections.abc import Iterator, Mapping
from typing import Any

from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.held import HeldRows
from mvce.pipeline.store.catalog_columns import Records, ellipsoids, held_rows, support
from mvce.results.groups import by_of, column_of, only_fit
from mvce.results.version import Version

FORMAT = 3
STAGES = ("ingest", "trim", "score", "select", "solve", "certify", "persist")
_STAGES_OF_FORMAT_2 = ("window", "guard", "group")

_CELLS_AT_ONCE = 2**17  # of matrices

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
        "mark": "UBIGINT",  # the same for two records of one row
        "stamp": "VARCHAR",
    },
}
FORMAT_2 = dict(OF_VERSIONS)
OF_VERSIONS = {OLD_HELD if table == "held" else table: kinds for table, kinds in FORMAT_2.items()}
OF_VERSIONS["incidents"] = OF_VERSIONS["incidents"] | STRETCH
OF_VERSIONS["holding"] = {**_VERSION, "incident": "INTEGER", "rows": "BIGINT"}
NEW_IN_3 = {**OF_LEDGERS, "holding": OF_VERSIONS["holding"]}

# A version may have more records than rows, and only then are they sorted. A row counts for the
# last incident to take it, and the oldest rows are taken to be the first that leave a lake.
HELD_VIEW = f"""
    WITH records AS NOT MATERIALIZED (
        SELECT h.*, holding.version, holding.rows, runs.rows_held
        FROM held_rows h JOIN holding USING (dataset, incident) JOIN runs USING (dataset, version)
        WHERE h.since <= holding.version
        AND coalesce(h."time" > runs.window_from AND h."time" <= runs.window_until, true)
    ), surplus AS (
        SELECT dataset, version FROM records GROUP BY ALL HAVING count(*) > max(rows_held)
    ), once AS (
        FROM records SEMI JOIN surplus USING (dataset, version)
        QUALIFY incident = arg_max(incident, (since, incident))
        OVER (PARTITION BY dataset, version, mark)
    )
    SELECT * FROM {OLD_HELD} UNION ALL BY NAME
    SELECT * EXCLUDE (incident, "time", mark, stamp, rows, rows_held) FROM (
        FROM records ANTI JOIN surplus USING (dataset, version) UNION ALL
        FROM once QUALIFY lead(1, rows)
        OVER (PARTITION BY dataset, version, incident ORDER BY since, "time", "row") IS NULL
    )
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


def records_of(
    result: Version, holding: Mapping[int, int], held: HeldRows | None
) -> Iterator[Records]:
    """A version's rows, a few at a time. Only a version of the second release has `held`."""
    yield {
        "runs": [_run(result)],
        "groups": _groups(result) if by_of(result) else [],
        "incidents": [{"repeats": 0, **incident} for incident in result.incidents],
        "holding": [{"incident": id_, "rows": rows} for id_, rows in holding.items()],
    }
    step = max(_CELLS_AT_ONCE // (len(result.columns) + 5) ** 2, 1)
    for at in range(0, len(column_of(result, "key")), step):
        some = slice(at, at + step)
        yield {"ellipsoids": ellipsoids(result, some), "support": support(result, some)}
    for rows in held_rows(held) if held else ():
        yield {OLD_HELD: rows}


def ledger_row(case: Case) -> dict[str, Any]:
    more = {name: getattr(case, name) for name in ("version", "repeats", "accepted_in", "listed")}
    return {**case.incident(), **more}


def _groups(result: Version) -> list[dict[str, Any]]:
    columns = {name: column_of(result, name) for name in (*_KEY, *_HEADLINE, *_GUARD)}
    drifts = [drift or {} for drift in column_of(result, "drift")]
    columns |= {name: [drift.get(name) for drift in drifts] for name in _DRIFT}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _run(result: Version) -> dict[str, Any]:
    sample: dict[str, Any] = dict(one.sample) if (one := only_fit(result)) else {}
    drift: dict[str, Any] = dict(result.drift or {})
    seconds = result.work["seconds"]
    return {
        "finished_at": result.finished_at,
        **{name: getattr(result, name, None) for name in (*_HEADLINE, *_GUARD)},
        **{name: drift.get(name) for name in _DRIFT},
        **{f"sample_{name}": sample.get(name) for name in _SAMPLE},
        "rows_read": result.work["rows_read"],
        "rounds": result.work["rounds"],
        **{f"{stage}_seconds": seconds.get(stage) for stage in STAGES + _STAGES_OF_FORMAT_2},
        "cached": result.work["cached"],
        "previous_version": drift.get("previous"),
        "drift_note": drift.get("note"),
        "options": result.options,
        "source": result.source,
        "group_by": by_of(result) or None,
        "groups": len(column_of(result, "key")) if by_of(result) else None,
        **{f"window_{end}": time for end, time in (result.window or {}).items()},
        "action": result.action,
    }
