import pyarrow.parquet as pq
import pytest

import mvce
from mvce.cli import main
from mvce.study.sampling import Sampling
from tests.method.leverage.cases import family
from tests.prefect_server import eventually
from tests.support import write_parquet

SMALL = ["gaussian", "--rows", 3000, "--dims", 4]


@pytest.fixture
def study(tmp_path, capsys):
    """Runs the command, and returns its status, its output, and its lines of progress."""

    def run(*words):
        places = ["--home", tmp_path / "home", "--out", tmp_path / "out"]
        status = main(["study", *map(str, [*places, *words])])
        printed = capsys.readouterr()
        return status, printed.out, printed.err.splitlines()

    return run


def table(tmp_path, kind="sampling"):
    return pq.read_table(tmp_path / "out" / f"{kind}.parquet").to_pylist()


def counts(lines):
    return [sum(line.startswith(word) for line in lines) for word in ("measured", "cached")]


def test_a_sweep_has_the_gaps_of_single_fits(prefect_server, study, tmp_path):
    X = family("lognormal", 4_000, 5)
    source = write_parquet(tmp_path / "$x_1$.parquet", X)
    status, out, _ = study(source, "--sizes", "8,2%", "--seeds", 2, "--no-centered")
    assert status == 0
    assert "sampling.parquet" in out
    records = table(tmp_path)
    assert len(records) == 2 * (1 + 2 + 2)
    assert {each["data"] for each in records} == {"x_1"}
    for each in records:
        settings = {"sampler": each["method"], "sample_size": each["size"], "seed": each["seed"]}
        sample = mvce.fit(X, scores="exact", **settings).sample
        assert each["gap"] == pytest.approx(sample["gap"], abs=1e-6)
        assert each["sample_rows"] == sample["rows"]
        assert (each["score_seconds"] == 0) == (each["method"] == "uniform")
    for name in "gap", "time":
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")

    write_parquet(source, 2 * X)
    _, _, lines = study(source, "--sizes", 8, "--samplers", "top", "--no-centered")
    assert counts(lines) == [2, 0]


def test_a_stopped_study_resumes(prefect_server, study, tmp_path, monkeypatch):
    from prefect import get_client

    words, measure = [*SMALL, "--sizes", "1%,5%,10%", "--samplers", "top"], Sampling.measure

    def stopping(self, cell):
        if cell.settings == ("10%",):
            raise mvce.MvceError("stopped")
        return measure(self, cell)

    with monkeypatch.context() as patch:
        patch.setattr(Sampling, "measure", stopping)
        status, _, lines = study(*words)
    assert (status, counts(lines), lines[-1]) == (1, [3, 0], "mvce study: stopped")
    status, _, lines = study(*words)
    assert (status, counts(lines)) == (0, [1, 3])
    assert [each["sample_rows"] for each in table(tmp_path)] == [30, 150, 300]

    def cached_in_the_ui():
        with get_client(sync_client=True) as client:
            runs = client.read_task_runs()
        return any(
            (run.name, run.state_name) == ("gaussian top 5% seed 0", "Cached") for run in runs
        )

    eventually(cached_in_the_ui)

    next((tmp_path / "home" / "studies" / "cells").iterdir()).write_bytes(b"damaged")
    assert counts(study(*words)[2]) == [1, 3]


def test_fixed_point_reaches_each_delta_or_says_that_it_did_not(prefect_server, study, tmp_path):
    words = [*SMALL, "--kind", "fixed-point", "--deltas", "0.1,0.01"]
    assert study(*words, "--limit", 600)[0] == 0
    records = table(tmp_path, "fixed-point")
    assert sorted(each["method"] for each in records) == sorted(
        ["paper", "mvce", "fixed-point"] * 2
    )
    for each in records:
        assert each["finished"]
        assert each["gap"] <= 5 * each["delta"]
    assert min(each["gap"] for each in records if each["method"] == "fixed-point") > 0
    assert (tmp_path / "out" / "fixed-point.png").exists()

    _, out, lines = study(*words, "--limit", 1e-9)
    assert counts(lines) == [1, 5]
    assert out.count("stopped") == 2


def test_a_sample_beyond_the_budget_is_refused_before_any_cell(prefect_server, study):
    words = ["cauchy", "--rows", 150_000, "--dims", 12, "--sizes", "100%", "--memory", "256MiB"]
    status, _, lines = study(*words)
    assert (status, counts(lines)) == (2, [0, 0])
    assert "or change --sizes" in lines[-1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sizes", "1%,many"], "Each of --sizes must be a number of rows"),
        (["--samplers", "best"], "Each of --samplers must be one of top"),
        (["--seeds", 0], "--seeds must be more than 0"),
        (["--kind", "fixed-point", "--deltas", 2], "Each of --deltas must be a number between"),
        (["--deltas", 0.1], "--deltas applies to --kind fixed-point alone"),
        (["--scores", "qr"], "--scores must be one of"),
        (["lake", "--rows", 5], "--rows applies to generated families alone"),
        (["no-such-lake"], "no-such-lake"),
    ],
)
def test_mistakes_are_refused_before_any_work(study, tmp_path, words, message):
    status, _, lines = study(*words)
    assert status == 2
    assert message in lines[-1]
    assert not list(tmp_path.iterdir())
