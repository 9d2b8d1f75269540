"""Telemetry as a table, and a lake in which it lands in pieces, with a home."""

import shutil
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.options import Options
from mvce.monitor.guard.actions import Action, Marked
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.incidents import StoredLedger
from mvce.pipeline.stored import refresh
from mvce.results.groups import fits_of

SENSORS = ["heat", "flow", "load"]
GUARD = {"by": "unit", "time": "at", "guard": True}
START = np.datetime64("2020-01-01", "us")
_MIX = np.array([[1, 0.95, 0.5], [0, 0.3, 0.1], [0, 0, 0.8]])


def moment(day):
    """A number of days after the start, as incidents state it."""
    return f"{(START + np.timedelta64(round(day * 86_400), 's')).astype('M8[s]')}+00:00"


def day_of(text):
    return (np.datetime64(text.removesuffix("+00:00")) - START) / np.timedelta64(1, "D")


class Telemetry:
    """Rows of some units, interleaved. Stretches are given in days, and leave out their end."""

    def __init__(self, days, units="abc", rate=144, seed=0):
        steps = np.repeat(np.arange(days * rate), len(units))
        self.day, self.unit = steps / rate, np.tile(list(units), days * rate)
        self.at = START + steps * np.timedelta64(86_400_000_000 // rate, "us")
        X = np.random.default_rng(seed).standard_normal((len(steps), 3)) @ _MIX
        self.values = dict(zip(SENSORS, X.T.copy(), strict=True))
        self.exists = np.ones(len(steps), bool)

    def rows(self, unit, start, end):
        return (self.unit == unit) & (self.day >= start - 1e-9) & (self.day < end - 1e-9)

    def add(self, unit, start, end, amount, column="heat"):
        self.values[column][self.rows(unit, start, end)] += amount
        return self

    def set(self, unit, start, end, value, column="heat"):
        self.values[column][self.rows(unit, start, end)] = value
        return self

    def silence(self, unit, start, end):
        self.exists &= ~self.rows(unit, start, end)
        return self

    def table(self, start=0, end=np.inf, chosen=True):
        rows = self.exists & (self.day >= start - 1e-9) & (self.day < end - 1e-9) & chosen
        values = {name: pa.array(v[rows], from_pandas=True) for name, v in self.values.items()}
        return pa.table({"at": self.at[rows], "unit": self.unit[rows], **values})


class Lake:
    def __init__(self, folder, **options):
        self.folder, self.store = folder / "lake", DatasetStore(folder / "home", "fleet")
        self.options, self.count = {**GUARD, **options}, 0
        self.folder.mkdir(parents=True)

    @property
    def files(self):
        return sorted(self.folder.glob("*.parquet"))

    def write(self, table):
        self.count += 1
        pq.write_table(table, path := self.folder / f"{self.count:04}.parquet")
        return path

    def land(self, table, **options):
        """Write a file, and run."""
        self.write(table)
        return self.run(**options)

    def follow(self, telemetry, *cuts):
        """Land the rows between each two times, and return the versions."""
        return [self.land(telemetry.table(*ends)) for ends in zip(cuts, cuts[1:], strict=False)]  # noqa: RUF007

    def run(self, action=None, **options):
        options = {name: v for name, v in {**self.options, **options}.items() if v is not None}
        with patch("mvce.pipeline.store.catalog.keep_up"):  # which is slow
            return refresh(self.store, [str(self.folder)], Options.of(options), action).version

    def accept(self, *incidents, groups=()):
        return self.run(Action(list(groups), incidents=incidents))

    def hold(self, start, end, *groups):
        stretch = {"from": moment(start), "until": moment(end), "groups": groups}
        return self.run(Action(hold=Marked.of(stretch, Options.of(self.options))))

    def compact(self, change=lambda table: table, keep_old=False):
        """Rewrite all the files as one, in another order."""
        old = self.files
        table = pa.concat_tables(map(pq.read_table, old), promote_options="permissive")
        self.write(change(table.take(np.random.default_rng(0).permutation(len(table)))))
        for file in () if keep_old else old:
            file.unlink()
        return old

    def lose_cache(self):
        shutil.rmtree(self.store.cache)

    @property
    def stored(self):
        return StoredLedger.newest(self.store)

    @property
    def incidents(self):
        return [case.incident() for case in self.stored.ledger.incidents]

    def recorded(self):
        """Every row that was ever held, as (incident, time, values)."""
        stored = self.stored
        parts = stored.held_rows(stored.ledger.cases)
        return [
            row
            for part in parts
            for row in zip(
                part.incidents.tolist(), part.times.tolist(), map(tuple, part.values), strict=True
            )
        ]

    def assert_adds_up(self, version):
        """Each complete row in the window is covered or held, and is counted once."""
        table = pa.concat_tables(map(pq.read_table, self.files), promote_options="permissive")
        times, stays = table["at"].to_numpy(), np.ones(len(table), bool)
        if version.window:
            start, end = (np.datetime64(version.window[side][:-6]) for side in ("from", "until"))
            stays = (start < times) & (times <= end)
        counted = version.rows + version.rows_held + version.rows_skipped + version.rows_trimmed
        assert counted == stays.sum()
        X = np.column_stack([table[name].to_numpy().astype(float) for name in version.columns])
        for fit in fits_of(version):
            ours = stays & (np.array(table["unit"]) == fit.key["unit"] if fit.key else True)
            assert (fit.ellipsoid.distance(X[ours]) > 1).sum() <= fit.rows_held + fit.rows_trimmed
            assert fit.status == "optimal"


def alike(incidents, ids=True):
    """Incidents with their distances rounded, since two solves differ in the last digits."""
    return [
        {**i, "id": i["id"] * ids, "distance": i["distance"] and float(f"{i['distance']:.3g}")}
        for i in incidents
    ]
