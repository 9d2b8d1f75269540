"""`mvce run`, `history` and `show`, as a user meets them."""

import json
import os

import httpx
import numpy as np
import pytest

from mvce.cli import main
from mvce.pipeline.store.home import DatasetStore
from mvce.service import api
from tests.flows.pipeline import Pipeline
from tests.prefect_server import eventually
from tests.support import mvce_command, verify_files, write_parquet


def test_a_first_run_in_a_new_home_starts_its_own_server(tmp_path):
    pipeline = Pipeline(tmp_path)
    alone = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    process = mvce_command("run", "lake", cwd=tmp_path, env=alone)
    assert (process.returncode, process.stderr) == (0, "")
    stored = tmp_path / ".mvce" / "results" / "lake" / "000001.json"
    assert all(words in process.stdout for words in ("9,000 rows", "lake@1", str(stored)))
    verify_files(json.loads(stored.read_text()), pipeline.files)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["gone"], "gone"),
        (["broken.parquet"], "broken.parquet"),
        (["words.csv"], "no numeric column"),
        (["good.parquet", "--columns", "x0,x9"], "'x9'"),
        (["good.parquet", "--tol", "2"], "--tol"),
        (["good.parquet", "--name", "../up"], "'../up'"),
        (["good.parquet", "--home", "good.parquet"], "--home"),
        (["good.parquet", "--dask", "http://host:80"], "--dask must be"),
        (["s3://key:hush@bucket/lake"], "credentials"),
        ([f"{n:099}" for n in range(5000)], "glob in quotes"),
    ],
)
def test_bad_input_exits_2_before_a_server_or_a_home_is_made(
    tmp_path, monkeypatch, capsys, words, named
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "0")  # leaves this process's logs
    write_parquet("good.parquet", np.eye(3))
    (tmp_path / "broken.parquet").write_bytes(b"PAR1 and no more")
    (tmp_path / "words.csv").write_text("a,b\nyes,up\nmaybe,down\n")
    assert main(["run", *words]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert named in err
    assert "hush" not in err
    assert not (tmp_path / ".mvce").exists()


def test_bad_input_that_only_a_scan_finds_exits_2_with_one_line(tmp_path, prefect_server):
    file = write_parquet(tmp_path / "holes.parquet", [[1, np.nan], [np.nan, 1]])
    process = mvce_command("run", file, "--home", tmp_path / "home", "--json")
    assert (process.returncode, process.stdout) == (2, "")
    assert "no complete row" in process.stderr
    assert process.stderr.count("\n") == 1


def test_a_run_that_is_deleted_from_the_server_says_so_in_one_line(tmp_path, prefect_server):
    pipeline = Pipeline(tmp_path, name="deleted")
    with DatasetStore(pipeline.home, "deleted").locked():
        process = pipeline.start()
        assert "Waiting for another run" in process.stderr.readline()
        ours = {"flow_runs": {"name": {"any_": ["deleted-refresh"]}}}
        [run] = api.call(prefect_server, "/flow_runs/filter", ours)
        eventually(lambda: httpx.delete(f"{prefect_server}/flow_runs/{run['id']}").is_success)
    _, err = process.communicate(timeout=300)
    assert process.returncode == 1
    assert "was deleted from the Prefect server" in err
    assert "Traceback" not in err
    assert pipeline.versions() == [1]


def test_history_and_show(tmp_path, prefect_server, monkeypatch, capsys):
    def printed(*words):
        assert main(words) == 0
        return capsys.readouterr().out

    pipeline = Pipeline(tmp_path)
    monkeypatch.setenv("MVCE_HOME", str(pipeline.home))
    first = pipeline.refresh()
    pipeline.write("part-3", [[0.0, 0, 0], [0, 0, 20]])
    second = pipeline.refresh()
    (pipeline.home / "catalog.duckdb").unlink()

    entries = json.loads(printed("history", "lake", "--json"))
    assert [(entry["version"], entry["rows"]) for entry in entries] == [(1, 9000), (2, 9002)]
    assert entries[1]["drift"] == second.drift
    assert pipeline.sql("SELECT count(*) FROM runs") == [(2,)]
    heading, _, line = printed("history", "lake").splitlines()
    assert line[: heading.index("  Stretch")].split()[-2:] == ["2", "1"]
    assert line.endswith("along x2")
    assert printed("show", "lake@1", "--json") == first.to_json() + "\n"
    assert "1 of 2 new rows lay outside" in " ".join(printed("show", "lake").split())
    assert main(["show", "lake@3"]) == main(["history", "pond"]) == 2
