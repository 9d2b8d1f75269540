"""Scans on Dask: one worker against two, and the coordinator as shards grow a hundredfold."""

import json
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from benchmarks.harness import HEAD, Bench, Figure, command_line, process
from mvce.base.options import Options
from mvce.method.stages.score import score
from mvce.service.server import connect
from mvce.sources.opening import open_dataset

_SMALL_SHARD = (25_000, 20)  # rows and columns


@contextmanager
def cluster(workers: int) -> Iterator[str]:
    """A scheduler and worker processes of one thread each, on loopback. Yields the address."""
    import dask
    from distributed import LocalCluster

    from mvce.tasks.cluster_link import WORKER_CONFIG

    logging.getLogger("distributed").setLevel(logging.ERROR)
    with (
        dask.config.set(WORKER_CONFIG),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as started,
    ):
        yield started.scheduler_address


def scan(address: str | None, files: list[Path]) -> dict[str, Any]:
    """Measure the score stage, with its pilot and its merge, inside a flow run."""
    from prefect import flow

    from mvce.tasks.cluster import scanners

    @flow(name="mvce-benchmark")
    def measured(address: str | None, files: list[str]) -> dict[str, Any]:
        options = Options()
        with scanners(address) as make:
            scanner = make(open_dataset(files, options), options.memory, None)
            began, used = time.perf_counter(), time.process_time()
            score(scanner, options, persistent=True)
            times = {"seconds": time.perf_counter() - began, "cpu": time.process_time() - used}
        return times | (asdict(scanner.traffic) if address else {})

    return measured(address, list(map(str, files)))


def speed(bench: Bench) -> Iterator[Figure]:
    rows = bench.rows(10_000_000)
    case = f"score, {rows:,} × 100"
    with bench.lake("gaussian", rows, 100, 20) as files, cluster(1) as one, cluster(2) as two:
        last = {}

        def timer(address: str | None, files: list[Path] = files) -> float:
            last[address] = scan(address, files)
            return last[address]["seconds"]

        for address in one, two:
            timer(address, files[:2])  # a new worker spends seconds on its imports
        alone, both, plain = bench.side_by_side(
            *(lambda address=address: timer(address) for address in (one, two, None))
        )
    note = f"{alone / both:.2f} times as fast"
    yield Figure(f"{case}, two workers", both, "one worker", alone, note=note)
    yield Figure(f"{case}, two workers", both, "two threads and no Dask", plain)
    yield _bytes(case, last[two], rows * 100)


def growth(bench: Bench) -> Iterator[Figure]:
    few, (rows, dims) = 4, _SMALL_SHARD
    rows = bench.rows(rows)
    with bench.lake("gaussian", 100 * few * rows, dims, 100 * few) as files, cluster(2) as address:
        command = sys.executable, "-m", "benchmarks.cluster", "--coordinate", address, rows * dims
        small, large = process(*command, *files[:few]), process(*command, *files)
    figures = json.loads(large.output)
    case = f"{figures['shards']} shards of {rows:,} × {dims}"
    against = f"{json.loads(small.output)['shards']} shards"
    peak = f"coordinator's peak, {case}", large.peak_mib
    yield Figure(*peak, against, small.peak_mib, unit="MiB")
    yield Figure(*peak, "the budget", Options().memory / 2**20, unit="MiB")
    yield _bytes(case, figures, 100 * few * rows * dims)


def _bytes(case: str, figures: dict[str, Any], cells: int) -> Figure:
    shards = figures["shards"]
    note = (
        f"{figures['bytes_sent'] / shards / 1e3:.0f} kB sent and "
        f"{figures['cpu'] / shards * 1e3:.0f} ms of the coordinator's CPU a shard"
    )
    received, values = figures["bytes_received"] / shards / 1e6, 8 * cells / shards / 1e6
    return Figure(f"received a shard, {case}", received, "its values", values, note=note, unit="MB")


def coordinate(address: str, shard_cells: str, *files: str) -> None:
    """One scan in a process of its own, whose peak memory is then the coordinator's."""
    from mvce.tasks import cluster_scan

    cluster_scan.SHARD_CELLS = int(shard_cells)
    print(json.dumps(scan(address, list(map(Path, files)))))


def main() -> None:
    sections = {section.__name__: section for section in (speed, growth)}
    names, bench = command_line("benchmarks.cluster", __doc__, sections, "9 GB")
    os.environ["PREFECT_LOGGING_LEVEL"] = "WARNING"
    print(HEAD)
    with bench.folder("home") as home, connect(home):
        for name in names:
            for figure in sections[name](bench):
                print(figure.line(), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--coordinate"]:
        coordinate(*sys.argv[2:])
    else:
        main()
