"""`mvce generate`."""

import numpy as np
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.cli import main


def generate(out, family="gaussian", rows=10_001, seed=0):
    flags = ["--rows", rows, "--dims", 3, "--files", 4, "--seed", seed, "--out", out]
    return main(["generate", family, *map(str, flags)])


def read(folder):
    return np.column_stack(pq.read_table(folder).columns)


@pytest.mark.parametrize(
    ("family", "statistic", "median"),
    [
        ("gaussian", np.abs, 0.6745),
        ("lognormal", np.asarray, 1),
        ("cauchy", lambda X: np.linalg.norm(X, axis=1), 1),
    ],
)
def test_families(tmp_path, family, statistic, median):
    assert generate(tmp_path, family) == 0
    assert len(list(tmp_path.iterdir())) == 4
    assert len(np.unique(read(tmp_path), axis=0)) == 10_001
    assert np.median(statistic(read(tmp_path))) == pytest.approx(median, abs=0.05)


def test_a_seed_repeats_and_another_appends(tmp_path):
    generate(tmp_path / "a"), generate(tmp_path / "b")
    np.testing.assert_array_equal(read(tmp_path / "a"), read(tmp_path / "b"))
    generate(tmp_path / "a", seed=1)
    assert len(np.unique(read(tmp_path / "a"), axis=0)) == 20_002


def test_nothing_is_overwritten(tmp_path, capsys):
    generate(tmp_path)
    assert generate(tmp_path, rows=50) == 2
    assert "exists" in capsys.readouterr().err
    assert len(read(tmp_path)) == 10_001


def test_senseless_sizes_exit_2(tmp_path, capsys):
    assert generate(tmp_path, rows=0) == 2
    assert "--rows must be at least 1" in capsys.readouterr().err


@pytest.mark.parametrize("out", ["s3://bucket/lake", "", "file", "file/lake"])
def test_a_path_that_cannot_be_a_folder_is_refused(out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert generate(out) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "me"))
    assert generate("~/lake") == 0
    assert len(read(tmp_path / "me" / "lake")) == 10_001


def test_a_fleet_gains_the_days_that_it_lacks(tmp_path, capsys):
    assert main(["generate", "fleet", "--days", "2", "--out", str(tmp_path)]) == 0
    before = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert main(["generate", "fleet", "--out", str(tmp_path)]) == 0
    assert "Wrote 13 new days of 12 devices" in capsys.readouterr().out
    assert before == {path: path.stat().st_mtime_ns for path in before}
    *normal, failure = sorted(tmp_path.iterdir())
    result = mvce.fit(normal, by="device", time="time")
    worst = mvce.check(result, failure).worst[0]
    assert (worst["id"]["device"], worst["columns"]) == ("unit 7", ["flow"])
    in_range = mvce.fit(normal, columns="flow", where="device = 'unit 7'")
    assert mvce.check(in_range, failure).outside == 0
    assert main(["generate", "fleet", "--rows", "5", "--out", str(tmp_path)]) == 2
