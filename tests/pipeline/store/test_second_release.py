"""A guarded home of the second release, which every later one must open. Never regenerate it.

Unit a had a glitch in version 2, and b in versions 3, 6 and 8. Version 4 accepted a, 5 reverted to
3, and 7 accepted b. beside/ has the lake, the catalog, and what that release's `incidents` wrote.
"""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.csv
import pytest

import mvce
from mvce.cli import main
from mvce.pipeline.store import catalog
from mvce.pipeline.stored import forget
from tests.monitor.guard.lake import Lake, Telemetry
from tests.pipeline.store.test_catalog import assert_held_counts, needs_duckdb_2, sql
from tests.pipeline.store.test_released_home import checked_out

RELEASE, HOME = "5740aeb", Path(__file__).with_name("second-release")
RUN = """
import sys, mvce
from mvce.options import Options
from mvce.pipeline.order import find
from mvce.pipeline.stored_run import StoredRun
from mvce.store.home import DatasetStore
assert mvce.__file__.startswith(sys.argv[1])
with (store := DatasetStore(sys.argv[3], "fleet")).locked():
    options = Options.of({"by": "unit", "time": "at", "guard": True})
    find(StoredRun(store, options, None), [sys.argv[2]])
"""


def copy_of(sample, folder, **options):
    lake = Lake(folder, **options)
    shutil.copytree(sample, lake.store.home, ignore=shutil.ignore_patterns("beside"))
    return lake


def assert_listed_as_then(sample, lake, capsys):
    """`mvce incidents` gives all that it gave when the sample was made."""
    out = lake.folder.parent / "held.csv"
    words = ["incidents", "fleet", "--json", "--out", str(out), "--home", str(lake.store.home)]
    assert main(words) == 0
    then = json.loads((sample / "beside" / "incidents.json").read_bytes())
    for old, new in zip(then, json.loads(capsys.readouterr().out), strict=True):
        assert old.items() <= new.items()
    old, new = map(pyarrow.csv.read_csv, (sample / "beside" / "held.csv", out))
    order = [("version", "ascending"), ("row", "ascending")]
    assert new.sort_by(order).equals(old.sort_by(order))


def restore_catalog(sample, home):
    packed = (sample / "beside" / "catalog.duckdb.gz").read_bytes()
    (home / "catalog.duckdb").write_bytes(gzip.decompress(packed))


@pytest.fixture
def lake(tmp_path):
    lake = copy_of(HOME, tmp_path)
    shutil.copytree(HOME / "beside" / "lake", lake.folder, dirs_exist_ok=True)
    return lake


@pytest.mark.parametrize("steps", ["", "run", "forget", "forget run", "run forget", "keep"])
def test_it_opens_with_its_incidents_and_held_rows(lake, steps, capsys):
    for step in steps.split():
        if step == "forget":
            assert forget(lake.store, 1)
        else:
            result = lake.run(keep=1 if step == "keep" else None)
            assert (result.rows, result.rows_held, result.incidents) == (1531, 5, [])
    assert_listed_as_then(HOME, lake, capsys)
    assert [incident["state"] for incident in lake.incidents[:3]] == ["accepted"] * 3
    assert catalog.catch_up(lake.store.home)
    assert_held_counts(lake.store.home)
    if steps in ("", "run forget"):  # drawing is slow
        assert "2 rows" in mvce.report("fleet", home=lake.store.home)
    assert lake.accept(groups=["b"]).rows_held == 3


def test_the_rows_of_its_revert_can_be_accepted(lake):
    assert lake.accept().rows == 1536


def test_its_rows_stay_held_if_its_newest_version_is_damaged(lake):
    Path(lake.store.results.location(8)).write_text("{")
    assert lake.run().rows_held == 5


def test_a_run_that_is_killed_while_it_stores_them_anew_doubles_no_row(lake, monkeypatch, capsys):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(type(lake.store.backend), "create", lambda *_: 1 / 0)
        lake.run()
    assert_listed_as_then(HOME, lake, capsys)
    lake.run()
    assert_listed_as_then(HOME, lake, capsys)


@needs_duckdb_2
def test_its_catalog_keeps_its_held_rows_and_their_columns(lake):
    restore_catalog(HOME, home := lake.store.home)
    queries = "FROM held WHERE version <= 8 ORDER BY ALL", "SELECT #1, #2 FROM (DESCRIBE held)"
    before = [sql(home, query) for query in queries]
    lake.run()
    assert catalog.catch_up(home) and not list(home.glob("*.damaged*"))
    assert [sql(home, query) for query in queries] == before
    query = "SELECT * EXCLUDE version FROM held WHERE version = {} ORDER BY ALL"
    assert sql(home, query.format(9)) == sql(home, query.format(8))


def test_the_release_shares_a_home_until_that_has_a_new_incident(tmp_path):
    release, lake = checked_out(tmp_path / "release", RELEASE), Lake(tmp_path)
    telemetry = Telemetry(9).add("a", 6.2, 6.22, 500).add("b", 8.2, 8.3, 50)

    def run_release():
        words = [sys.executable, "-c", RUN, release, lake.folder, lake.store.home]
        env = {**os.environ, "PYTHONPATH": str(release)}
        return subprocess.run(words, env=env, capture_output=True, text=True).stderr

    lake.follow(telemetry, 0, 6)
    lake.write(telemetry.table(6, 7))
    assert run_release() == ""
    unchanged = lake.run()
    assert (unchanged.version, unchanged.rows_held) == (2, lake.incidents[0]["rows"])
    assert lake.land(telemetry.table(7, 9)).incidents[0]["id"] == len(lake.incidents) > 1
    assert "format 2, from a newer mvce" in run_release()
    assert lake.store.results.versions() == [1, 2, 3]
