"""Results with groups and incidents: put together from plain fits, or from a guarded lake."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import mvce
from mvce.base.options import Options
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.stored import refresh
from mvce.results.groups import Groups
from mvce.results.incident import Incident
from mvce.results.version import Drift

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


class Plant:
    """A lake with a file a day, whose runs are stored as the flow stores them."""

    def __init__(self, folder, units=("unit 1", "unit 7", "unit 9"), names=COLUMNS, **options):
        self.lake, self.home, self.units, self.names = (
            folder / "lake",
            folder / "home",
            units,
            names,
        )
        self.options = {"by": "device", "time": "at", "id": "serial", "guard": True, **options}
        self.days, self.random = 0, np.random.default_rng(0)
        self.lake.mkdir()

    def day(self, rows=300, **faults):
        """Add a day. In a fault, such as `stuck="unit 7"`, the first sensor goes wrong."""
        device = np.repeat(np.arange(len(self.units)), rows)
        minute = np.tile(np.arange(rows), len(self.units))
        load, *noise = self.random.standard_normal((3, len(device)))
        X = np.array([load + 0.1 * noise[0], noise[1], load]) + 10 * device
        for kind, unit in faults.items():
            ours = device == self.units.index(unit)
            if kind == "sentinel":
                X[0, ours & (minute >= 100) & (minute < 120)] = -9999
            else:
                X[0, ours & (minute >= rows // 2)] = 10 * self.units.index(unit) + 0.5
        start = np.datetime64("2026-01-01T00:00", "us") + np.timedelta64(self.days, "D")
        table = {
            "device": [self.units[k] for k in device],
            "at": start + minute * np.timedelta64(1440 // rows, "m"),
            "serial": [f"s{self.days}-{k}" for k in range(len(device))],
            **dict(zip(self.names, X, strict=True)),
        }
        self.days += 1
        pq.write_table(pa.table(table), path := self.lake / f"day-{self.days:02}.parquet")
        return path

    def run(self, action=None):
        store = DatasetStore(self.home, "fleet")
        with patch("mvce.pipeline.store.catalog.keep_up"):  # which is slow
            return refresh(store, [str(self.lake)], Options.of(self.options), action).version
