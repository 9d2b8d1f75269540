"""The flow with its home in MinIO, on workers that keep nothing."""

import json
import os
import signal
from contextlib import closing
from itertools import count

import duckdb
import pytest

import mvce
from mvce.cli import main
from mvce.pipeline.store.results import ResultStore
from tests.flows.pipeline import STAGES, Pipeline, contents, finish
from tests.flows.test_nothing_lost import KILL
from tests.servers import KEY, SECRET, minio, minio_endpoint  # noqa: F401

pytestmark = pytest.mark.usefixtures("prefect_server")


class Workers(Pipeline):
    """Each run is on a new machine."""

    def __init__(self, folder, bucket, monkeypatch):
        super().__init__(folder)
        self.bucket, self.home = bucket, f"{bucket.url}/team/home"
        machines = (str(folder / f"machine-{number}") for number in count())
        self.move = lambda: monkeypatch.setenv("XDG_CACHE_HOME", next(machines))

    def state(self, **options):
        self.move()
        return super().state(**options)

    def start(self, before=""):
        self.move()
        return super().start(before)


@pytest.fixture
def workers(tmp_path, minio, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    return Workers(tmp_path, minio, monkeypatch)


def test_a_new_worker_goes_on_from_the_last_and_every_command_finds_it(workers, tmp_path, capsys):
    assert workers.refresh().version == 1
    assert workers.refresh().work["cached"] == STAGES
    workers.write("part-3", workers.rows(90) / 2)
    second = workers.refresh()
    assert (second.version, second.work["rows_read"], second.drift["new_rows"]) == (2, 90, 90)
    workers.assert_right(second)

    def printed(*words):
        workers.move()
        assert main([*map(str, words), "--home", workers.home]) == 0
        return capsys.readouterr().out

    assert f"{workers.home}/results/lake/000001.json" in "".join(printed("show", "lake@1").split())
    assert json.loads(printed("check", "lake", workers.lake, "--json"))["outside"] == 0
    printed("report", "lake", "--out", "page.html")
    assert (tmp_path / "page.html").read_text() == mvce.report("lake@2", home=workers.home)
    with closing(duckdb.connect(printed("history", "lake").split()[-1])) as db:
        assert db.sql("SELECT version FROM runs ORDER BY 1").fetchall() == [(1,), (2,)]
        assert db.sql("SELECT count(*) FROM lake_rows").fetchall() == [(9090,)]
    kept = b"".join([*workers.bucket.contents().values(), *contents(tmp_path).values()])
    assert [secret for secret in (KEY, SECRET) if secret.encode() in kept] == []
    printed("forget", "lake", "--keep", 1)
    assert workers.versions() == [2]
    printed("forget", "lake", "--all")
    assert list(workers.bucket.contents()) == ["team/home/home.json"]
    assert not (tmp_path / "s3:").exists()


def test_a_new_worker_opens_only_new_files(workers, monkeypatch):
    from mvce.sources.parquet.raw_files import RawFiles

    workers.refresh()
    new, opened, described = workers.write("part-3", workers.rows(9)), [], RawFiles.described
    monkeypatch.setattr(RawFiles, "described", lambda *a: opened.append(a[1]) or described(*a))
    workers.refresh()
    assert [file.path for file in opened] == [str(new)]


def test_a_new_worker_stages_again_and_scans_only_what_is_new(workers):
    workers.refresh(where="x0 > 0")
    workers.write("part-3", abs(workers.rows(90)) / 4)
    second = workers.refresh(where="x0 > 0")
    assert (second.version, second.drift["new_rows"]) == (2, 90)
    assert second.work["rows_read"] < 1000
    workers.assert_right(second, where="x0 > 0")


def test_racing_workers_all_return_the_one_new_version(workers, tmp_path):
    workers.refresh()
    workers.write("part-3", 2 * workers.rows(3000))
    barrier = f"""
import os, pathlib, time
from mvce.pipeline.store.bucket import BucketBackend
real, gate = BucketBackend.create, pathlib.Path({str(tmp_path)!r})
def create(self, key, content):
    if key.startswith("results"):
        (gate / f"ready-{{os.getpid()}}").touch()
        deadline = time.monotonic() + 200
        while len(list(gate.glob("ready-*"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.01)
    return real(self, key, content)
BucketBackend.create = create
"""
    results = [finish(process)[0] for process in [workers.start(barrier) for _ in range(3)]]
    assert len({(result["version"], result["finished_at"]) for result in results}) == 1
    assert sorted("persist" in result["work"]["cached"] for result in results) == [0, 1, 1]
    assert workers.versions() == [1, 2]


def test_a_run_that_loses_to_other_data_starts_over_from_the_winner(workers, monkeypatch):
    workers.refresh()
    workers.write("part-3", workers.rows(50))
    add = ResultStore.add

    def overtaken(*args):
        monkeypatch.setattr(ResultStore, "add", add)
        machine = os.environ["XDG_CACHE_HOME"]
        workers.write("part-4", workers.rows(60))
        assert workers.refresh().version == 2
        workers.write("part-5", workers.rows(70))
        monkeypatch.setenv("XDG_CACHE_HOME", machine)
        add(*args)

    monkeypatch.setattr(ResultStore, "add", overtaken)
    result = workers.refresh()
    assert (result.version, result.drift["previous"], result.drift["new_rows"]) == (3, 2, 70)
    workers.assert_right(result)


def test_a_killed_worker_leaves_no_half_version_and_no_lock(workers):
    workers.refresh()
    workers.write("part-3", 2 * workers.rows(3000))
    for method, key, versions in ("create", "000002", [1]), ("writing", "summaries", [1, 2]):
        place = "mvce.pipeline.store.bucket", f"BucketBackend.{method}", f"{key!r} in args[1]"
        process = workers.start(KILL.format(*place))
        _, err = process.communicate(timeout=300)
        assert (process.returncode, workers.versions()) == (-signal.SIGKILL, versions), err
    resumed = workers.refresh()
    assert (resumed.version, resumed.work["rows_read"], resumed.drift["new_rows"]) == (2, 0, 3000)
    workers.write("part-4", workers.rows(90) / 2)
    assert workers.refresh().work["rows_read"] == 90


def test_a_study_resumes_on_another_worker(workers, capsys):
    words = ["study", str(workers.lake), "--seeds", "1", "--sizes", "50"]
    for verb in "measured", "cached":
        workers.move()
        assert main([*words, "--samplers", "uniform", "--home", workers.home]) == 0
        lines = capsys.readouterr().err.splitlines()
        assert {line.split()[0] for line in lines if line.split()[1:2] == ["lake"]} == {verb}
