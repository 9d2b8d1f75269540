"""The catalog's tables, and the rows that a result gives each."""

from typing import Any

from mvce.result import Result

FORMAT = 1
STAGES = ("ingest", "trim", "score", "select", "solve", "certify", "persist")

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


def records_of(result: Result) -> Records:
    """A version's rows."""
    sample: dict[str, Any] = dict(result.sample)
    drift: dict[str, Any] = dict(result.drift or {})
    run = {
        "finished_at": result.finished_at,
        **{name: getattr(result, name) for name in _HEADLINE},
        **{f"sample_{name}": sample.get(name) for name in _SAMPLE},
        "rows_read": result.work["rows_read"],
        "rounds": result.work["rounds"],
        **{f"{stage}_seconds": result.work["seconds"].get(stage) for stage in STAGES},
        "cached": result.work["cached"],
        "previous_version": drift.get("previous"),
        **{name: drift.get(name) for name in _DRIFT},
        "drift_note": drift.get("note"),
        "options": result.options,
        "source": result.source,
    }
    ellipsoid = {
        "columns": result.columns,
        "centered": result.centered,
        **{name: getattr(result, name).tolist() for name in ("center", "transform", "flat")},
    }
    return {"runs": [run], "ellipsoids": [ellipsoid], "support": [*map(dict, result.support)]}
