"""Kills, a full disk, rivals and damage, with real processes."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from mvce.cli import main
from mvce.pipeline import store
from tests.flows.pipeline import STAGES, Pipeline, contents, finish
from tests.support import mvce_command

pytestmark = pytest.mark.usefixtures("prefect_server")

# Python for a process that kills itself on calling a function, if a condition on its `args` holds.
KILL = """
import os, signal, {0}
real = {0}.{1}
def call(*args, **kwargs):
    if {2}:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*args, **kwargs)
{0}.{1} = call
"""


@pytest.fixture
def pipeline(tmp_path):
    """One version is stored, and a new file waits."""
    pipeline = Pipeline(tmp_path)
    pipeline.refresh()
    pipeline.write("part-3", 2 * pipeline.rows(3000))
    return pipeline


def leftovers(pipeline):
    return list(pipeline.home.rglob("*.partial"))


def test_kill_9_at_each_stage_loses_nothing(pipeline):
    stored = contents(pipeline.home / "results")
    for place in [
        ("os", "replace", "'manifest' in str(args[1])"),
        ("os", "replace", "'score-' in str(args[1])"),
        ("mvce.method.stages.select", "select", True),
        ("mvce.method.stages.solve", "solve", True),
        ("mvce.method.stages.certify", "certify", True),
        ("os", "replace", "'000002' in str(args[1])"),
    ]:
        process = pipeline.start(KILL.format(*place))
        _, err = process.communicate(timeout=300)
        assert process.returncode == -signal.SIGKILL, err
        assert pipeline.versions() == [1]
        assert stored.items() <= contents(pipeline.home / "results").items()
    assert leftovers(pipeline)
    resumed = pipeline.refresh()
    assert (resumed.version, resumed.work["rows_read"]) == (2, 0)
    assert (resumed.work["cached"], resumed.drift["new_rows"]) == (STAGES[:-1], 3000)
    assert not leftovers(pipeline)
    pipeline.assert_right(resumed)


def test_kill_9_inside_the_catalog_leaves_a_version_that_the_next_run_indexes(pipeline):
    process = pipeline.start(KILL.format("mvce.pipeline.store.catalog_schema", "records_of", True))
    process.communicate(timeout=300)
    assert process.returncode == -signal.SIGKILL
    assert pipeline.refresh().version == 2
    assert pipeline.sql("SELECT version FROM runs ORDER BY 1") == [(1,), (2,)]


def test_a_full_disk_stores_no_half_version(pipeline):
    stored = contents(pipeline.home / "results")
    # A limit on a file's size fails a write part of the way through, as a full disk does.
    process = pipeline.start("from resource import *; setrlimit(RLIMIT_FSIZE, (8000, 8000))")
    out, err = process.communicate(timeout=300)
    assert (process.returncode, out) == (1, "")
    assert "000002.json" in err
    assert "Free some space" in err
    assert "Traceback" not in err
    assert contents(pipeline.home / "results") == stored
    assert not leftovers(pipeline)
    assert not list(pipeline.home.glob("*.damaged"))
    assert pipeline.refresh().work["rows_read"] < 9000
    assert pipeline.sql("SELECT version FROM runs ORDER BY 1") == [(1,), (2,)]


def test_runs_at_once_on_one_dataset_and_on_two_all_end_well(tmp_path):
    one, other = Pipeline(tmp_path), Pipeline(tmp_path, files=2, name="other")
    # Each waits for the others just before it takes its lock.
    barrier = f"""
import os, pathlib, time
from mvce.pipeline.store.home import DatasetStore
real, gate = DatasetStore.locked, pathlib.Path({str(tmp_path)!r})
def locked(*args):
    (gate / f"ready-{{os.getpid()}}").touch()
    deadline = time.monotonic() + 200
    while len(list(gate.glob("ready-*"))) < 3 and time.monotonic() < deadline:
        time.sleep(0.01)
    return real(*args)
DatasetStore.locked = locked
"""
    processes = [pipeline.start(barrier) for pipeline in (one, one, other)]
    results, errors = zip(*map(finish, processes), strict=True)
    assert [result["version"] for result in results] == [1, 1, 1]
    assert min(result["work"]["rows_read"] for result in results[:2]) == 0
    assert "catalog" not in "".join(errors)
    assert one.sql("SELECT dataset, rows FROM runs ORDER BY 1") == [("lake", 9000), ("other", 6000)]


def test_a_catalog_held_open_catches_up_later(pipeline, capsys):
    script = "import duckdb, sys; db = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    command = [sys.executable, "-c", script, pipeline.home / "catalog.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        result, err = finish(pipeline.start())
        assert result["version"] == 2
        assert err.count("another process has it open") == 1
        assert main(["history", "lake", "--home", str(pipeline.home), "--json"]) == 0
        assert [entry["version"] for entry in json.loads(capsys.readouterr().out)] == [1, 2]
        assert main(["show", "lake", "--home", str(pipeline.home), "--json"]) == 0
        assert json.loads(capsys.readouterr().out) == result
        holder.communicate(b"\n")
    assert pipeline.sql("SELECT max(version) FROM runs") == [(1,)]
    assert pipeline.refresh().version == 2
    assert pipeline.sql("SELECT max(version) FROM runs") == [(2,)]
    assert pipeline.sql("SELECT count(*) FROM lake_rows") == [(12_000,)]


def test_everything_but_the_results_can_be_damaged(pipeline):
    second = pipeline.refresh(where="x0 > -9")  # which is staged
    for file, data in contents(pipeline.home).items():
        if "results" not in file.parts:
            middle = len(data) // 2
            file.write_bytes(data[:middle] + bytes(64) + data[middle + 64 :])
    again = pipeline.refresh(where="x0 > -9")
    assert (again.version, again.work["cached"]) == (2, ["persist"])
    assert again.log_volume == second.log_volume
    assert pipeline.sql("SELECT count(*) FROM runs") == [(2,)]
    pipeline.write("part-4", pipeline.rows(90) / 2)
    assert pipeline.refresh(where="x0 > -9").work["rows_read"] < 1000


def test_without_its_summaries_a_refresh_reads_again_and_says_what_it_cannot_count(pipeline):
    shutil.rmtree(pipeline.home / "cache")
    result = pipeline.refresh()
    pipeline.assert_right(result)
    assert (result.drift["new_rows"], result.drift["new_rows_outside"]) == (3000, None)


@pytest.mark.parametrize("file", ["home.json", "results/lake/000001.json"])
def test_a_newer_home_is_refused_and_left_untouched(pipeline, file, capsys):
    path = pipeline.home / file
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": 3}))
    before = contents(pipeline.home), set(pipeline.home.rglob("*"))
    process = mvce_command("run", pipeline.lake, "--home", pipeline.home)
    assert process.returncode == 2
    assert "Upgrade mvce" in process.stderr
    for words in ["history"], ["show"], ["forget", "--all"]:
        assert main([*words, "lake", "--home", str(pipeline.home)]) == 2
        assert "Upgrade mvce" in capsys.readouterr().err
    assert "Upgrade mvce" in pipeline.state().message
    assert (contents(pipeline.home), set(pipeline.home.rglob("*"))) == before


def test_results_go_only_when_the_user_asks(pipeline):
    forget = ["forget", "lake", "--home", str(pipeline.home)]
    pipeline.refresh()
    assert main([*forget, "--keep", "0"]) == 2
    assert pipeline.versions() == [1, 2]
    assert main([*forget, "--keep", "1"]) == 0
    assert pipeline.sql("SELECT DISTINCT version FROM support") == [(2,)]
    assert pipeline.refresh(tol=1e-6).version == 3
    assert [result.version for result in store.history("lake", pipeline.home)] == [2, 3]
    assert main([*forget, "--all"]) == 0
    assert not list(pipeline.home.glob("*/lake"))
    assert pipeline.sql("SELECT view_name FROM duckdb_views() WHERE NOT internal") == [("held",)]
    assert len(pipeline.files) == 4


def test_a_damaged_newest_version_is_followed_by_a_sound_one(pipeline):
    pipeline.refresh()
    (pipeline.home / "results" / "lake" / "000002.json").write_text("{")
    (pipeline.lake / "part-3.parquet").unlink()
    assert pipeline.refresh().version == store.resolve("lake", pipeline.home).version == 3


@pytest.mark.parametrize("kind", ["filtered", "text"])
def test_a_damaged_staged_copy_is_made_again(tmp_path, kind):
    pipeline, options = (
        Pipeline(tmp_path, files=0),
        {"where": "x0 > 0"} if kind == "filtered" else {},
    )
    file = pipeline.write("part", X := pipeline.rows(3000))
    if kind == "text":
        file.unlink()
        np.savetxt(file.with_suffix(".csv"), X, delimiter=",", header="a,b,c", comments="")
    pipeline.refresh(**options)
    (copy,) = pipeline.home.glob("cache/lake/staged/*.parquet")
    data = copy.read_bytes()
    at = data.index(X[X[:, 0] > 0][700, 1].tobytes())
    copy.write_bytes(data[:at] + np.float64(1000).tobytes() + data[at + 8 :])
    pipeline.assert_right(pipeline.refresh(**options, centered=True), **options, centered=True)
