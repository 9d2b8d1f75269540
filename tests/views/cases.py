"""Results with groups and incidents, put together from plain fits."""

from dataclasses import replace

import numpy as np

import mvce
from mvce.grouped import Groups
from mvce.result import Drift, Incident

COLUMNS = ["flow", "heat", "load"]


def drift(ratio=1.0, columns=(), outside=0):
    return Drift(
        previous=2,
        volume_ratio=ratio,
        center_shift=0.0,
        stretch=max(ratio or 1.0, 1.0),
        stretch_columns=list(columns),
        new_rows=100,
        new_rows_outside=outside,
    )


def incident(unit="unit 7", **more):
    key = unit if unit is None or isinstance(unit, dict) else {"device": unit}
    return Incident({"key": key, "rows": 134, "distance": 3.7, "columns": ["flow"], **more})


def one(**fields):
    rows = np.random.default_rng(0).standard_normal((3, 200))
    found = mvce.fit(dict(zip(COLUMNS, rows, strict=True)))
    return replace(found, **{"dataset": "fleet", "version": 3, **fields})


def fleet(units, **fields):
    """Version 3, with these fields for each device."""
    base = one(preview=None, drift=drift())
    groups = [replace(base, key={"device": unit}, **own) for unit, own in units.items()]
    change = {"previous": 2, "new_rows": 100 * len(groups), "new_rows_outside": 20}
    whole = {
        "status": "optimal",
        "rows": base.rows * len(groups),
        "dataset": "fleet",
        "version": 3,
        "drift": {**change, "groups_new": 0, "groups_gone": []},
        "rows_held": sum(group.rows_held for group in groups),
        **fields,
    }
    return Groups(format=2, by=["device"], columns=COLUMNS, work=base.work, _groups=groups, **whole)
