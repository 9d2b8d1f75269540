"""Groups, a window, a trim and the guard, on machines that share nothing but a bucket."""

import os
import subprocess
import sys
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

import mvce
from mvce.flows.refresh import refresh
from tests.method.groups.fleet import Fleet
from tests.monitor.guard.test_guard import GUARD, glitch
from tests.servers import free_port, minio, minio_endpoint  # noqa: F401
from tests.tasks.cluster_jobs import DiesOnce

pytest.importorskip("prefect_dask")
OPTIONS = {**GUARD, "window": "5d", "trim": 2}


def blind_to(folder):
    """Words that start a process which finds a folder empty, where the system allows that."""
    words = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(folder)]
    return [] if subprocess.call(["sh", "-c", '"$@" true', "sh", *words]) else words


@pytest.fixture
def cluster(tmp_path, minio):  # noqa: F811
    """The address of a scheduler, and its two workers."""
    (tmp_path / "coordinator").mkdir()
    port, quiet = free_port(), ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    dask = [*blind_to(tmp_path / "coordinator"), sys.executable, "-m"]
    scheduler = [*dask, "distributed.cli.dask_scheduler", f"--port={port}"]
    worker = [*dask, "distributed.cli.dask_worker", f"127.0.0.1:{port}", "--no-nanny"]
    worker += ["--nthreads=1", f"--local-directory={tmp_path}"]
    env, processes = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}, []
    with ExitStack() as stack:
        log = stack.enter_context((tmp_path / "dask.log").open("w"))
        for words in scheduler, worker, worker:
            process = subprocess.Popen([*words, *quiet, "--no-dashboard"], env=env, stderr=log)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield f"tcp://127.0.0.1:{port}", processes[1:]


def test_a_failure_is_caught_once_though_a_worker_dies(
    tmp_path, minio, cluster, prefect_server, monkeypatch  # noqa: F811
):  # fmt: skip
    from mvce.tasks.cluster_scan import ClusterScanner

    (address, workers), machines = cluster, count()
    fleet, home = Fleet(tmp_path / "coordinator").days(6), f"{minio.url}/home"
    lake = minio.upload(fleet.lake, "lake")

    def run(options=OPTIONS, **action):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "coordinator" / str(next(machines))))
        return refresh("fleet", [lake], home, options, dask=address, **action)

    first = run()
    for unit, group in mvce.fit(lake, **{**OPTIONS, "guard": False}).items():
        assert group.log_volume == pytest.approx(first[unit].log_volume, abs=1e-7)
    minio.put("lake/day-006.parquet", fleet.day(6, glitch).path(6).read_bytes())
    parts = ClusterScanner.parts

    def deadly(self, job, blocks, head):
        return parts(self, job if head else DiesOnce(job, tmp_path / "grave"), blocks, head)

    monkeypatch.setattr(ClusterScanner, "parts", deadly)
    caught = run()
    assert sum(worker.poll() is not None for worker in workers) == 1
    assert [(i["key"], i["columns"]) for i in caught.incidents] == [({"unit": "unit 1"}, ["load"])]
    assert (caught.version, caught.rows + caught.rows_trimmed + caught.rows_held) == (2, 10_000)
    recent = f"\"at\" > '{caught.window['from']}'"
    found = mvce.check("fleet", lake, home=home, where=recent)
    # A row is held against the envelope at its period's start, and the ellipsoid has grown since.
    assert 20 <= found.outside - caught.rows_trimmed <= caught.rows_held
    assert run().version == 2

    staged = run({**OPTIONS, "where": "heat > -1"})  # whose copies the workers cannot see
    assert (staged.version, staged.incidents, staged.status) == (3, [], "optimal")
    assert 0 < staged.rows_held <= caught.rows_held
    assert run(accept=[]).rows_held == 0
