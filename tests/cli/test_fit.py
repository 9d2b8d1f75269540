"""`mvce fit`."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import mvce
from mvce.cli import main
from tests.support import mvce_command, verify_files, write_parquet

ROWS = np.random.default_rng(0).standard_normal((300, 3))
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.fixture(autouse=True)
def lake(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_parquet(tmp_path / "lake" / "part.parquet", ROWS)


def test_json_is_alone_on_standard_output_and_equals_the_file(lake, tmp_path, capsys):
    assert main(["fit", "--columns", "x2,x0", "lake", "--json", "--out", "result.json"]) == 0
    out, err = capsys.readouterr()
    assert out == (tmp_path / "result.json").read_text() and not err
    assert json.loads(out)["columns"] == ["x2", "x0"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lake", "result.json"]
    verify_files(json.loads(out), [lake])


def test_the_summary_says_where_the_result_is(tmp_path, capsys):
    assert main(["fit", "lake"]) == 0
    assert "not kept; --out FILE" in capsys.readouterr().out
    for _ in range(2):  # the result is not taken for data, and may be replaced
        assert main(["fit", "lake", "--out", "lake/result.json"]) == 0
        assert capsys.readouterr().out.endswith(f"{tmp_path / 'lake' / 'result.json'}\n")


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("lake", "it is a folder"),
        ("absent/result.json", "there is no folder"),
        ("lake/part.parquet/result.json", "there is no folder"),
        ("lake/../lake/part.parquet", "one of the inputs"),
        ("alias.json", "one of the inputs"),
        ("other.parquet", "a name for data"),
        ("other.csv.gz", "a name for data"),
        ("other.npy", "a name for data"),
        ("new/", "names a folder"),
        ("s3://bucket/result.json", "Give --out a local path"),
        ("-", "must be a path"),
        ("", "must be a path"),
        ("n" * 300, "too long"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_path_is_refused_before_the_work(out, message, lake, capsys, monkeypatch):
    monkeypatch.setattr("mvce.api.fit.fit_with", lambda *_: pytest.fail("the fit began"))
    os.link(lake, "alias.json")
    before = lake.read_bytes()
    assert main(["fit", "lake/*.parquet", "--out", out]) == 2
    assert message in capsys.readouterr().err
    assert lake.read_bytes() == before


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, capsys, monkeypatch):
    (tmp_path / "result.json").write_text("old")
    assert main(["fit", "lake", "--columns", "x9", "--out", "result.json"]) == 2

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert main(["fit", "lake", "--out", "result.json"]) == 1
    assert "result.json: No space left on device" in capsys.readouterr().err
    assert (tmp_path / "result.json").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lake", "result.json"]


@posix
def test_a_link_and_a_private_mode_are_kept(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(0o600)
    link.symlink_to(real)
    assert main(["fit", "lake", "--out", "link.json"]) == 0
    assert link.is_symlink() and mvce.load(real).rows == 300
    assert real.stat().st_mode & 0o777 == 0o600


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert main(["fit", "lake", "--columns", "x0", "--out", "pipe"]) == 0
        assert json.load(reader)["rows"] == 300
    assert (tmp_path / "pipe").is_fifo()


@posix
def test_a_descriptor_that_leads_to_a_log_is_added_to(tmp_path):
    log = tmp_path / "log"
    log.write_text('{"rows": 0}\n')
    for out, stream in ("/dev/stdout", "stdout"), ("/dev/stderr", "stderr"):
        with log.open("a") as file:
            words = [sys.executable, "-m", "mvce", "fit", "lake", "--out", out]
            subprocess.run(words, check=True, **{stream: file})
    assert [json.loads(line)["rows"] for line in log.read_text().splitlines()] == [0, 300, 300]


def test_rows_are_not_written_where_the_lake_would_take_them_in(tmp_path, capsys):
    assert main(["fit", "lake", "--out", "result.json"]) == 0
    write_parquet(tmp_path / "new.parquet", 2 * ROWS)
    for words in ["check", "result.json", "new.parquet"], ["design", "lake", "--runs", "5"]:
        assert main([*words, "--out", "lake/rows.parquet"]) == 2
        assert "would be read as part of" in capsys.readouterr().err
        assert main([*words, "--out", "lake/_rows.parquet"]) == 0
    assert mvce.fit("lake").rows == 300


def test_a_repeated_flag_adds_to_the_first(capsys):
    def fitted(*words):
        assert main(["fit", "lake", "--json", *words]) == 0
        return json.loads(capsys.readouterr().out)

    assert fitted("--columns", "x2", "--columns", "x0")["columns"] == ["x2", "x0"]
    assert fitted("--exclude", "x2", "--exclude", "x0")["columns"] == ["x1"]
    rows = fitted("--where", "x0 > 0 OR x1 > 0", "--where", "x2 > 0")["rows"]
    assert rows == ((ROWS[:, :2] > 0).any(axis=1) & (ROWS[:, 2] > 0)).sum()


def test_standard_input_is_read():
    done = mvce_command("fit", "-", "--json", input="x,y\n0,0\n1,0\n0,1.5\n")
    assert json.loads(done.stdout)["rows"] == 3
    done = mvce_command("run", "-", input="x,y\n0,0\n")
    assert (done.returncode, "Standard input" in done.stderr) == (2, True)


def test_a_fit_of_parquet_loads_nothing_slow():
    slow = {"prefect", "matplotlib", "duckdb", "polars", "pandas", "rich", "jinja2"}
    code = (
        "import sys; from mvce.cli import main; main(['fit', 'lake', '--out', 'result.json']); "
        f"print(sorted({slow} & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "covers all 300 rows" in done.stdout and done.stdout.endswith("\n[]\n")


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("x\n1\n3\n")
    assert main(["fit", "a.csv", "--out", "~draft.json"]) == 0
    assert main(["check", "~draft.json", "a.csv", "--strict", "--out", "~draft.csv"]) == 0
    assert (tmp_path / "~draft.csv").exists()
