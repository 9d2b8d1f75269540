"""A lake of devices and days, with a home. Its runs store versions, and need no Prefect."""

import json
import shutil
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.base.options import Options
from mvce.monitor.guard.actions import Action
from mvce.monitor.guard.held import HeldWriter
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.incidents import StoredLedger
from mvce.pipeline.stored import refresh
from mvce.results.groups import fits_of
from tests.support import checker

SENSORS = ["heat", "flow", "load"]
MIX = np.array([[1, 0.95, 0.5], [0, 0.3, 0.1], [0, 0, 0.8]])


class Fleet:
    def __init__(self, folder, units=4, rows=500, seed=0):
        self.lake, self.store = folder / "lake", DatasetStore(folder / "home", "fleet")
        self.units, self.rows, self.random = units, rows, np.random.default_rng(seed)
        self.lake.mkdir(parents=True)

    def day(self, number, change=lambda X, unit: None, rows=None, draw="standard_normal"):
        """Write a day, with the units interleaved. `change` may alter each unit's rows."""
        rows = rows or self.rows
        X = getattr(self.random, draw)(size=(rows, self.units, 3)) @ MIX
        for unit in range(self.units):
            change(X[:, unit], unit)
        X += 10 * np.arange(self.units)[:, None]
        start = np.datetime64(datetime(2020, 1, 1) + timedelta(days=number), "us")
        times = start + np.arange(rows) * np.timedelta64(86_400_000_000 // rows, "us")
        table = pa.table(
            {
                "at": np.repeat(times, self.units),
                "unit": np.tile([f"unit {unit}" for unit in range(self.units)], rows),
                "serial": [f"{number}/{k}" for k in range(rows * self.units)],
                **dict(zip(SENSORS, X.reshape(-1, 3).T.copy(), strict=True)),
            }
        )
        pq.write_table(table, self.path(number))
        return self

    def days(self, count, **how):
        for number in range(count):
            self.day(number, **how)
        return self

    def path(self, number):
        return self.lake / f"day-{number:03}.parquet"

    @property
    def files(self):
        return sorted(self.lake.glob("*.parquet"))

    def compact(self, change=lambda table: table):
        """Rewrite all the files as one, in another order."""
        table = pa.concat_tables(map(pq.read_table, self.files))
        for file in self.files:
            file.unlink()
        table = table.take(self.random.permutation(len(table)))
        pq.write_table(change(table), self.lake / "all.parquet", row_group_size=3000)

    def lose_cache(self):
        shutil.rmtree(self.store.cache)

    def run(self, accept=None, revert=None, **options):
        action = Action(accept, revert)
        return refresh(self.store, [str(self.lake)], Options.of(options), action).version

    def held(self, result):
        """The rows that are held now, as `mvce incidents --out` has them."""
        stored, out = (
            StoredLedger(self.store, result, result.version),
            self.lake.parent / "held.parquet",
        )
        cases = [case for case in stored.ledger.cases if stored.ledger.held.get(case.id)]
        with HeldWriter(out, Options.of(result.options), result.columns) as writer:
            for rows in stored.held_rows(cases):
                writer.add(
                    rows[np.flatnonzero(np.isin(rows.incidents, [case.id for case in cases]))]
                )
        return pq.read_table(out).to_pylist()

    def verify(self, result):
        """Have the independent checker hold each group against its rows that are not held."""
        loads = [row["load"] for row in self.held(result)]  # no two rows have the same
        held = {
            (str(file), row)
            for file in self.files
            for row in np.flatnonzero(np.isin(pq.read_table(file)["load"].to_numpy(), loads))
        }
        verify_groups(result, self.files, held)

    def assert_fresh(self, result, **options):
        """Hold a result against a fit from nothing."""
        fresh = mvce.fit(str(self.lake), **options)
        assert (result.rows, result.rows_skipped) == (fresh.rows, fresh.rows_skipped)
        assert (result.missing, result.window) == (fresh.missing, fresh.window)
        for ours, theirs in zip(fits_of(result), fits_of(fresh), strict=True):
            assert (ours.key, ours.rows, ours.status) == (theirs.key, theirs.rows, "optimal")
            assert ours.log_volume == pytest.approx(theirs.log_volume, abs=1e-7)


def verify_groups(result, files, held=()):
    """The checker on each group's entry in the JSON, with its rows chosen by other code."""
    document = json.loads(result.to_json())
    tables = {str(file): pq.read_table(file, partitioning=None) for file in files}
    values = {
        file: np.column_stack([table[c].to_numpy().astype(float) for c in document["columns"]])
        for file, table in tables.items()
    }
    for group in document.get("groups", [document]):
        blocks = []
        for file, table in tables.items():
            stays = np.ones(len(table), bool)
            stays[[row for name, row in held if name == file]] = False
            for column, value in group.get("key", {}).items():
                stays &= pc.equal(table[column], value).to_numpy()
            if window := document.get("window"):
                ends = [np.datetime64(window[end][:-6]) for end in ("from", "until")]
                times = table[document["options"]["time"]].to_numpy()
                stays &= (ends[0] < times) & (times <= ends[1])
            blocks.append(values[file][stays])
        support = np.array([values[row["file"]][row["row"]] for row in group["support"]])
        checker().verify(group, blocks, support)
