"""`mvce generate`, and the command line's frame."""

import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

from mvce.cli import COMMANDS, main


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


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_loads_nothing_slow(command):
    words = [sys.executable, "-X", "importtime", "-m", "mvce", *command, "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("usage: mvce")
    assert not loaded & {"numpy", "prefect", "pyarrow"}


def test_a_negative_value_with_an_exponent_is_no_flag(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("a,b\n0,0\n1,0\n0,1\n-9.99e30,5\n")
    assert main(["fit", str(tmp_path / "a.csv"), "--missing-value", "-9.99e30", "--json"]) == 0
    assert '"rows_skipped": 1,' in capsys.readouterr().out
