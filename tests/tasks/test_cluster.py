"""Against a real scheduler and two worker processes on loopback. The last tests use them up."""

import json
import os
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import psutil
import pytest

import mvce
from mvce.api.synthetic import generate
from mvce.base.errors import InputError, MvceError, SourceChanged, TransientError
from mvce.base.options import Options
from mvce.scan.scanner import Scanner
from mvce.sources.opening import open_dataset
from mvce.tasks import cluster
from mvce.tasks.cluster import scanners
from tests.prefect_server import eventually
from tests.tasks.cluster_jobs import DiesOnce, Raises, Visits

distributed = pytest.importorskip("distributed")
pytest.importorskip("prefect_dask")

from mvce.tasks import cluster_link, cluster_scan  # noqa: E402

MEMORY = 2**30


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    scheduler = distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    address = scheduler.scheduler_address
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
    command += ["--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    command += ["--no-dashboard", f"--local-directory={folder}"]
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    with scheduler, (folder / "workers.log").open("w") as log:
        workers = [subprocess.Popen(command, env=environment, stderr=log) for _ in range(2)]
        try:
            eventually(lambda: len(scheduler.scheduler.workers) == 2)
            yield SimpleNamespace(address=address, workers=workers, scheduler=scheduler)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.fixture(autouse=True)
def unlike_the_workers(monkeypatch):
    """Some orders of import make pydantic pickle State[Any] by a name that no worker has."""
    from prefect.client.schemas import objects

    monkeypatch.setattr(objects, "State[Any]", objects.State[Any], raising=False)
    monkeypatch.setattr(cluster_link, "WORKERLESS_SECONDS", 5)  # the fixture waits for them


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    generate("lognormal", 120_000, 5, 24, 0, folder)
    return folder


@pytest.fixture
def dataset(lake):
    return open_dataset(lake, Options())


def run(lake, home, address, **options):
    from mvce.flows.refresh import refresh

    return refresh("lake", [str(lake)], str(home), options, dask=address)


@pytest.mark.parametrize("slots", [1, 2, 7, 500])
def test_shards_cover_each_block_once_and_evenly(slots):
    cells = np.random.default_rng(0).integers(1, 2**26, 300).tolist()
    shards = list(cluster_scan.shards(cells, slots))
    assert [k for shard in shards for k in range(300)[shard]] == list(range(300))
    assert max(sum(cells[shard]) for shard in shards) < (
        min(cluster_scan.SHARD_CELLS, sum(cells) / slots) + 2**26
    )


def test_without_dask_the_scanner_is_the_plain_one():
    with scanners(None) as make:
        assert type(make(open_dataset(np.eye(3), Options()), 2**30)) is Scanner


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr(cluster, "distributions", lambda name: [])
    with pytest.raises(InputError, match=r"mvce\[dask\]"), scanners("local"):
        pass


def test_a_bad_address_is_named(monkeypatch):
    with pytest.raises(InputError, match=r"must be 'local' or .* not 'locl'"), scanners("locl"):
        pass
    monkeypatch.setattr(cluster_link, "CONNECT_SECONDS", 0.3)
    with closing(socket.socket()) as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"answers at {address}"), scanners(address):
            pass


def test_workers_read_every_block_and_summaries_come_in_order(dask, dataset, monkeypatch):
    monkeypatch.setattr(cluster_scan, "SHARD_CELLS", 25_000)
    ahead = []
    with scanners(dask.address) as make:
        scanner = make(
            dataset, MEMORY, lambda *_: ahead.append(scanner.traffic.shards - len(ahead))
        )
        blocks, readers = zip(*scanner.run(Visits(), "test"), strict=True)
    assert blocks == tuple(range(24))
    assert set(readers) == {worker.pid for worker in dask.workers}
    assert (scanner.rows_read, scanner.traffic.shards, max(ahead)) == (120_000, 24, 8)


@pytest.mark.parametrize("kind", [InputError, SourceChanged, TransientError, ZeroDivisionError])
def test_errors_cross_from_workers_as_themselves(dask, dataset, kind):
    with scanners(dask.address) as make, pytest.raises(kind, match="the cause") as caught:
        make(dataset, MEMORY, None).run(Raises(kind("the cause")), "test")
    assert caught.type is kind


def test_a_flow_finds_the_local_optimum_and_records_its_shards(
    dask, lake, tmp_path, prefect_server
):
    from mvce.service import api

    result = run(lake, tmp_path, dask.address, trim=5)
    assert result.log_volume == pytest.approx(mvce.fit(lake, trim=5).log_volume, abs=1e-7)
    assert json.loads(result.to_json())["status"] == "optimal"

    def shards_done():
        runs = api.call(prefect_server, "/task_runs/filter", {"sort": "END_TIME_DESC"})
        return (
            sum(r["name"].startswith("scan") and r["state_type"] == "COMPLETED" for r in runs) > 1
        )

    assert eventually(shards_done)


def test_the_optimum_survives_a_worker_killed_mid_scan(
    dask, lake, tmp_path, prefect_server, monkeypatch
):
    parts = cluster_scan.ClusterScanner.parts

    def deadly(self, job, blocks, head):
        return parts(self, job if head else DiesOnce(job, tmp_path / "grave"), blocks, head)

    monkeypatch.setattr(cluster_scan.ClusterScanner, "parts", deadly)
    result = run(lake, tmp_path, dask.address)
    assert sum(worker.poll() is not None for worker in dask.workers) == 1
    assert (result.status, result.rows) == ("optimal", 120_000)
    assert result.log_volume == pytest.approx(mvce.fit(lake).log_volume, abs=1e-7)


def test_losing_every_worker_and_then_the_scheduler_is_reported(
    dask, dataset, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster_link, "WORKERLESS_SECONDS", 0)
    for spare in [worker for worker in dask.workers if worker.poll() is None][1:]:
        spare.kill()
    with scanners(dask.address) as make:
        scanner = make(dataset, MEMORY, None)
        with pytest.raises(MvceError, match="has had no worker"):
            scanner.run(DiesOnce(Visits(), tmp_path / "grave"), "test")
        dask.scheduler.close()
        with pytest.raises(MvceError, match="was lost"):
            scanner.run(Visits(), "test")


def test_a_local_cluster_listens_on_loopback_alone_and_leaves_nothing(dataset, monkeypatch):
    monkeypatch.setattr(cluster_link, "cores", lambda: 1)
    me = psutil.Process()
    with scanners("local") as make:
        (reader,) = {pid for _, pid in make(dataset, MEMORY, None).run(Visits(), "test")}
        sockets = [*me.net_connections(), *psutil.Process(reader).net_connections()]
    assert reader != me.pid
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert not psutil.pid_exists(reader)
