"""`mvce generate`."""

import numpy as np
import pyarrow.parquet as pq
import pytest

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
