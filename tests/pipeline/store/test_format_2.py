"""A home with groups and held rows, which every later version must open. Never regenerate it.

"fleet" was `Fleet(units=2, rows=100).days(3)` under `OPTIONS`, and then a day on which five rows of
unit 1 were -9999. "whole" is the same lake without --by. The catalog is in beside/.
"""

import gzip
import json
import shutil
from pathlib import Path

import pytest

import mvce
from mvce.pipeline import store
from mvce.pipeline.store import catalog, inherited
from mvce.pipeline.store.home import DatasetStore
from tests.method.groups.fleet import Fleet
from tests.pipeline.store.test_catalog import needs_duckdb_2, sql

HOME = Path(__file__).with_name("format-2")
OPTIONS = {"by": "unit", "time": "at", "id": "serial", "window": "30d", "trim": 1, "guard": True}


@pytest.mark.parametrize(
    "path", sorted(HOME.glob("results/*/*.json")), ids=lambda p: p.parent.name + p.stem
)
def test_every_stored_field_is_read(path):
    stored, read = json.loads(path.read_bytes()), json.loads(mvce.load(path).to_json())
    del stored["attached"]
    for then, now in zip(stored.pop("groups", ()), read.get("groups", ()), strict=True):
        assert then.items() <= now.items()
    assert stored.items() <= read.items()


@pytest.mark.parametrize("name", ["fleet", "whole"])
def test_its_held_rows_are_read_and_shown(name):
    result, held = store.resolve(name, HOME), inherited.held_by(DatasetStore(HOME, name), 2)
    assert held.values[:, 2].tolist().count(-9989) == 5
    assert len(held) == result.rows_held == result.incidents[0]["rows"]
    assert f"{len(held)} rows held, due to load" in mvce.report(name, home=HOME)


def test_a_run_goes_on_from_it_and_knows_its_held_and_trimmed_rows(tmp_path):
    fleet = Fleet(tmp_path, units=2, rows=100)
    shutil.copytree(HOME, fleet.store.home)
    shutil.copy(HOME / "beside" / "lake.parquet", fleet.lake)
    result = fleet.run(**OPTIONS)
    assert (result.version, result.incidents) == (3, [])
    assert result.rows_held == store.resolve("fleet", HOME).rows_held


@needs_duckdb_2
def test_its_catalog_is_kept_up(tmp_path):
    home = shutil.copytree(HOME, tmp_path / "home")
    old = gzip.decompress((HOME / "beside" / "catalog.duckdb.gz").read_bytes())
    (home / "catalog.duckdb").write_bytes(old)
    query = "SELECT dataset, version, key, since, id, coordinates FROM held ORDER BY ALL"
    before = sql(home, query)
    assert catalog.catch_up(home) and not list(home.glob("*.damaged*"))
    assert sql(home, query) == before and len(before) >= 10
