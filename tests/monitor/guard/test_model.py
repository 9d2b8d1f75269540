"""Random lives of a guarded lake. MVCE_LIVES=200 runs many more than the suite does."""

import os

import numpy as np
import pyarrow as pa
import pytest

from mvce.monitor.guard.actions import Action
from mvce.pipeline.store.incidents import note_told, untold
from mvce.pipeline.stored import forget
from tests.monitor.guard.lake import Lake, Telemetry, day_of

DAYS, FAULT = 30, 1000  # a failure adds a multiple of this to the heat


class Life:
    """The model is the rows that must never be covered, and what people have been told."""

    def __init__(self, folder, seed):
        self.random = random = np.random.default_rng(seed)
        self.rows = Telemetry(DAYS, rate=96, seed=seed)
        for number in range(1, 7):
            start, length = random.uniform(8, DAYS), random.choice([0.02, 0.3, 2, 6])
            self.rows.add(random.choice(list("abc")), start, start + length, number * FAULT)
        start = random.uniform(8, DAYS)
        self.rows.silence("c", start, start + random.choice([0.5, 3]))
        self.rows.set("b", start, start + random.choice([0.5, 3]), np.nan, "load")
        self.lake = Lake(folder, window=[None, "7d", "4d"][seed % 3], keep=[None, 2][seed % 2])
        self.now, self.late = 7.0, []
        self.accepted, self.told, self.known = set(), [], {}
        self.check(self.lake.land(self.rows.table(0, 7)))

    def append(self):
        start, self.now = self.now, min(self.now + self.random.choice([0.1, 0.5, 1, 2.5]), DAYS)
        delayed = self.random.random(len(self.rows.day)) < self.random.choice([0, 0, 0, 0.3])
        if len(table := self.rows.table(start, self.now, delayed)):
            self.late.append(table)
        if len(table := self.rows.table(start, self.now, ~delayed)):
            self.lake.write(table)

    def deliver_late(self):
        if self.late:
            self.lake.write(self.late.pop())

    def compact(self):
        self.lake.compact(
            lambda table: table.set_column(0, "at", table["at"].cast(pa.timestamp("ms")))
        )

    def lose_cache(self):
        self.lake.lose_cache()

    def forget(self):
        forget(self.lake.store, 1)

    def other_options(self):
        self.lake.run()  # so that no row joins unjudged
        choices = [
            {"where": "unit <> 'a'"},
            {"guard": None},
            {"exclude": "flow"},
            {"tol": 1e-7},
            {"id": "unit"},
        ]
        self.lake.run(**choices[self.random.integers(len(choices))])

    def accept(self):
        ledger = self.lake.stored.ledger
        if live := [c for c in ledger.incidents if c.state == "open" or ledger.held.get(c.id)]:
            case = live[self.random.integers(len(live))]
            self.accepted.add(case.key[0])
            self.check(self.lake.accept(case.id))

    def hold(self):
        start = self.now - self.random.uniform(0.5, 2)
        if self.rows.table(start, start + 0.3, self.rows.unit == "a").num_rows and not self.late:
            self.check(self.lake.hold(start, start + 0.3, "a"))

    def revert(self):
        self.lake.run()
        self.check(self.lake.run(Action(revert=self.lake.store.results.versions()[-1])))

    def check(self, version):
        lake = self.lake
        lake.assert_adds_up(version)
        for unit in version.keys() - self.accepted:
            assert version[unit].ellipsoid.bounding_box()[1][0] < FAULT / 2
        ledger = lake.stored.ledger
        assert sum(ledger.held.values()) == version.rows_held
        incidents = {incident["id"]: incident for incident in lake.incidents}
        assert list(incidents) == list(range(1, len(incidents) + 1))
        for id_, then in self.known.items():  # none is lost, or becomes another
            assert [then[name] for name in ("kind", "key")] == [
                incidents[id_][name] for name in ("kind", "key")
            ]
            assert then["rows"] <= incidents[id_]["rows"]
        assert all(day_of(i["from"]) <= day_of(i["until"]) for i in incidents.values() if i["from"])
        self.known = incidents
        self.told += [(case.id, ended) for case, ended in untold(lake.store, ledger)]
        note_told(lake.store, ledger)
        assert len(set(self.told)) == len(self.told)
        assert {id_ for id_, ended in self.told if not ended} == set(incidents)
        assert {(id_, True) for id_, i in incidents.items() if i["state"] != "open"} <= set(
            self.told
        )


@pytest.mark.parametrize("seed", range(int(os.environ.get("MVCE_LIVES", "3"))))
def test_rows_are_covered_or_held_and_no_incident_is_lost_or_told_twice(tmp_path, seed):
    life = Life(tmp_path, seed)
    rare = [life.compact, life.lose_cache, life.forget, life.other_options, life.hold, life.revert]
    steps = [*[life.append] * 10, *[life.deliver_late] * 3, life.accept, *rare]
    for place in life.random.integers(len(steps), size=35):
        steps[place]()
        life.check(life.lake.run())
    assert life.known
