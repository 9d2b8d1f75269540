"""The flow on a real Prefect server: its tasks, their cache and their retries."""

import errno
import os

import numpy as np
import pytest

from mvce import InputError, MvceError
from mvce.base.errors import TransientError
from mvce.method.stages import score, solve
from mvce.pipeline import store
from mvce.pipeline.store.cache import VERSIONS
from tests.flows.pipeline import STAGES, Pipeline, contents, finish, stage_of, task_runs
from tests.prefect_server import eventually
from tests.support import verify_files

pytestmark = pytest.mark.usefixtures("prefect_server")


@pytest.fixture
def pipeline(tmp_path):
    return Pipeline(tmp_path)


def before_calls(monkeypatch, module, name, actions):
    """Do one of some actions before each call of a function, until they run out."""
    function, remaining = getattr(module, name), iter(actions)

    def call(*args, **kwargs):
        next(remaining, lambda: None)()
        return function(*args, **kwargs)

    monkeypatch.setattr(module, name, call)


def raising(fault):
    def action():
        raise fault

    return action


def logs(state):
    from prefect import get_client
    from prefect.client.schemas.filters import LogFilter

    ours = LogFilter(flow_run_id={"any_": [state.state_details.flow_run_id]})
    with get_client(sync_client=True) as client:
        return "\n".join(log.message for log in client.read_logs(ours))


def test_a_first_run_completes_every_stage_and_a_second_finds_each_cached(pipeline):
    first, second = pipeline.state(), pipeline.state()
    for state, name in (first, "Completed"), (second, "Cached"):
        runs = task_runs(state)
        assert list(dict.fromkeys(map(stage_of, runs))) == STAGES
        assert {run.state_name for run in runs} == {name}
        assert [run.task_inputs["wait_for"][0].id for run in runs[1:]] == [r.id for r in runs[:-1]]
    assert "certify-lake-round-1" in [run.name for run in runs]
    text = eventually(lambda: "Stored version 1" in (text := logs(first)) and text)
    assert all(words in text for words in ("9,000 rows", "Round 1", "of the smallest"))

    assert first.result().work["cached"] == []
    assert second.result().work["cached"] == STAGES
    assert second.result().work["rows_read"] == 0
    assert pipeline.versions() == [1]
    assert store.resolve("lake", pipeline.home).to_json() == first.result().to_json()
    verify_files(second.result(), pipeline.files)


def test_the_cache_holds_after_a_refresh_too(pipeline):
    pipeline.refresh()
    pipeline.write("part-3", pipeline.rows(90))
    assert pipeline.refresh().work["rows_read"] == 90

    os.utime(pipeline.files[0])  # the cache is on content
    unchanged = pipeline.refresh()
    assert (unchanged.version, unchanged.work["rows_read"]) == (2, 0)

    other_solver = pipeline.refresh(solver="wa")
    assert other_solver.work["cached"] == ["ingest", "score", "select"]
    assert (other_solver.version, other_solver.drift["new_rows"]) == (3, 0)
    assert pipeline.refresh(solver="wa", sampler="uniform").work["cached"] == ["ingest", "score"]
    assert pipeline.refresh(centered=True).work["cached"] == ["ingest"]


@pytest.mark.parametrize(
    "options",
    [
        {"trim": 5},
        {"where": "x0 > 0"},
        {"sample_size": "1%", "scores": "exact", "repair": False},
        {"epsilon": 0.5, "sampler": "leverage"},
        {"columns": ["x2", "x0"], "centered": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_options_work_as_in_the_library_and_are_cached(pipeline, options):
    pipeline.assert_right(pipeline.refresh(**options), **options)
    again = pipeline.refresh(**options)
    assert (again.version, again.work["rows_read"]) == (1, 0)
    pipeline.assert_right(again, **options)


def test_drift_counts_the_new_rows_outside_the_old_ellipsoid(pipeline):
    first = pipeline.refresh()
    assert first.drift is None
    new = pipeline.rows(200) * [1, 4, 1]
    file = pipeline.write("part-3", np.vstack([new, [np.nan] * 3]))
    second = pipeline.refresh(seed=1)  # which scores afresh, and still knows the old rows
    assert second.work["rows_read"] > 9000
    outside = int((~first.ellipsoid.contains(new)).sum())
    assert outside > 0
    assert (second.drift["new_rows"], second.drift["new_rows_outside"]) == (200, outside)
    assert second.drift["stretch_columns"] == ["x1"]
    assert pipeline.sql("SELECT new_rows_outside, volume_ratio FROM runs WHERE version = 2") == [
        (outside, pytest.approx(np.exp(second.log_volume - first.log_volume)))
    ]

    file.unlink()
    third = pipeline.refresh(seed=1)
    assert third.log_volume == pytest.approx(first.log_volume, abs=1e-7)
    assert (third.drift["new_rows"], third.drift["new_rows_outside"]) == (0, 0)


@pytest.mark.parametrize("fault", [TransientError("throttled"), OSError(errno.ESTALE, "stale")])
def test_a_transient_fault_retries_its_own_stage(pipeline, monkeypatch, caplog, fault):
    from prefect import get_client

    before_calls(monkeypatch, score, "score", [raising(fault)])
    state = pipeline.state()
    runs = task_runs(state)
    assert {run.name: run.run_count for run in runs if run.run_count > 1} == {"score-lake": 2}
    delays = runs[1].empirical_policy.retry_delay
    assert delays == sorted(set(delays))
    with get_client(sync_client=True) as client:
        states = [state.name for state in client.read_task_run_states(runs[1].id)]
    assert states[-3:] == ["AwaitingRetry", "Retrying", "Completed"]
    assert "will be tried again" in caplog.text
    pipeline.assert_right(state.result())


def test_retries_end(pipeline, monkeypatch):
    before_calls(monkeypatch, solve, "solve", [raising(TransientError("still down"))] * 3)
    with pytest.raises(TransientError, match="still down"):
        pipeline.refresh()
    assert pipeline.refresh().work["cached"] == ["ingest", "score", "select"]


def test_bad_input_fails_at_once_and_harms_nothing(pipeline):
    pipeline.refresh()
    stored = contents(pipeline.home)
    state = pipeline.state(columns=["x0", "nope"])
    assert state.is_failed()
    assert "'nope'" in state.message
    with pytest.raises(InputError):
        state.result()
    assert [(run.state_name, run.run_count) for run in task_runs(state, "ingest")] == [
        ("Failed", 1)
    ]
    after = contents(pipeline.home)
    assert b"'nope'" in after.pop(pipeline.home / "cache" / "lake" / "failure.json")
    assert after == stored


def test_a_rewrite_that_keeps_size_and_time_is_caught(pipeline):
    X = pipeline.rows(20_000)
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    file = pipeline.write("part-0", X, **plain)
    first, before = pipeline.refresh(), file.stat()
    X[10_000, 1] = 50
    pipeline.write("part-0", X, **plain)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    second = pipeline.refresh()
    assert second.log_volume > first.log_volume + 1
    pipeline.assert_right(second)


@pytest.mark.parametrize(("module", "stage"), [(score, "score"), (solve, "solve")])
def test_a_file_that_changes_during_a_run_starts_it_over(pipeline, monkeypatch, module, stage):
    original = pipeline.files[1].read_bytes()
    change = [lambda: pipeline.write("part-1", 3 * pipeline.rows(3000))]
    before_calls(monkeypatch, module, stage, change)
    state = pipeline.state()
    assert [stage_of(run) for run in task_runs(state)].count("ingest") == 2
    verify_files(state.result(), pipeline.files)
    assert pipeline.versions() == [1]
    pipeline.files[1].write_bytes(original)  # nothing of the mixed attempt was kept for this state
    pipeline.assert_right(pipeline.refresh())


def test_a_lake_that_never_rests_is_given_up_on(pipeline, monkeypatch):
    monkeypatch.setattr("mvce.tasks.faults.START_OVER_DELAYS", (0,))
    change = [lambda: pipeline.write("part-1", pipeline.rows(3000))] * 2
    before_calls(monkeypatch, score, "score", change)
    with pytest.raises(MvceError, match="each of 2 attempts"):
        pipeline.refresh()
    assert not list(pipeline.home.glob("results/*/*"))


def test_an_upgrade_adds_no_version_to_unchanged_input(pipeline, monkeypatch):
    pipeline.refresh()
    monkeypatch.setattr("mvce.pipeline.store.cache.VERSIONS", dict.fromkeys(VERSIONS, "upgraded"))
    again = pipeline.refresh()
    assert (again.version, again.work["cached"]) == (1, ["ingest", "persist"])
    pipeline.write("part-3", pipeline.rows(90))
    assert pipeline.refresh().work["rows_read"] == 90


def test_an_upgrade_of_the_stages_reads_no_old_row_again(pipeline, monkeypatch):
    pipeline.refresh()
    for stage in set(VERSIONS) - {"checkpoint"}:
        monkeypatch.setitem(VERSIONS, stage, "upgraded")
    again = pipeline.refresh()
    assert (again.work["cached"], again.work["rows_read"]) == (["ingest", "persist"], 0)


def test_drift_under_trim_counts_the_new_rows_alone_with_the_trimmed_ones(pipeline):
    first = pipeline.refresh(trim=5)
    pipeline.write("part-3", new := np.vstack([pipeline.rows(97), 50 * np.eye(3)]))
    second = pipeline.refresh(trim=5)
    outside = int((~first.ellipsoid.contains(new)).sum())
    assert (second.drift["new_rows"], second.drift["new_rows_outside"]) == (100, outside)
    pipeline.assert_right(second, trim=5)


def test_a_plain_run_draws_its_artifacts_without_the_slow_libraries(pipeline):
    slow = {"matplotlib", "jinja2", "pandas", "polars", "scipy.optimize", "fastapi"}
    listing = "import atexit; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    loaded = set(finish(pipeline.start(listing))[1].split())
    assert "mvce.views.plots.thumbnail" in loaded and not loaded & slow
