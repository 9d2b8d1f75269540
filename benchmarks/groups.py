"""Many groups, a limit and a trim, each against the plain way."""

import json
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import mvce
from benchmarks.harness import MVCE, Bench, Figure, TimedFit, process, stored_run

_DIMS, _FILE_ROWS = 8, 1_000_000


def write_groups(folder: Path, rows: int, groups: int, first: int = 0) -> None:
    """Gaussian rows whose groups are interleaved at random."""
    for at in range(0, rows, _FILE_ROWS):
        rng, size = np.random.default_rng(first + at), min(_FILE_ROWS, rows - at)
        keys = rng.integers(groups, size=size)
        columns = {f"x{j}": rng.standard_normal(size) + keys % 7 for j in range(_DIMS)}
        table, path = pa.table({"device": keys, **columns}), folder / f"{first + at:010}.parquet"
        pq.write_table(table, path, row_group_size=250_000, use_dictionary=["device"])


def by_hand(folder: Path) -> float:
    began = time.perf_counter()
    for part in pl.read_parquet(folder).partition_by("device", include_key=False):
        mvce.fit(part)
    return time.perf_counter() - began


def groups(bench: Bench) -> Iterator[Figure]:
    rows = bench.rows(10_000_000)
    with bench.folder("groups") as lake, bench.folder("few") as few, bench.folder("home") as home:
        write_groups(lake, rows, 2000)
        write_groups(few, rows, 200)
        fit, tenth = TimedFit(lake, by="device"), TimedFit(min(lake.iterdir()), by="device")
        timers = fit, lambda: by_hand(lake), tenth, TimedFit(few, by="device")
        ours, looped, of_fewer_rows, of_fewer_groups = bench.side_by_side(*timers)
        assert fit.result.status == "optimal"
        case = f"`--by`, 2,000 groups in {rows:,} × {_DIMS}"
        yield Figure(case, ours, "Polars' `partition_by` and a loop", looped, fit.reads)
        yield Figure("Ten times the rows", ours, f"{rows // 10:,} rows", of_fewer_rows)
        yield Figure("Ten times the groups", ours, "200 groups", of_fewer_groups)
        done = process(*MVCE, "fit", lake, "--by", "device", "--json")
        assert len(json.loads(done.output)["groups"]) == 2000
        yield Figure("Peak memory of that fit", done.peak_mib, "the budget", 1024, unit="MiB")
        for options in {"by": "device"}, {"trim": "1%", "exclude": "device"}:
            first = stored_run(own := home / next(iter(options)), few, **options)
            write_groups(few, rows // 100, 200, first.rows + first.rows_trimmed)
            works = stored_run(own, few, **options).work, first.work
            ours, theirs = (sum(work["seconds"].values()) for work in works)
            case = f"Refresh after 1% more, `--{own.name}`, {rows:,} × {_DIMS}"
            note = f"{works[0]['rows_read'] / rows:.1%} of the rows read"
            yield Figure(case, ours, "a first run", theirs, note)


def options(bench: Bench) -> Iterator[Figure]:
    rows = bench.rows(10_000_000)
    with bench.lake("gaussian", rows, 10) as files:
        plain, limited = TimedFit(files), TimedFit(files, alarm_at="1%")
        theirs, ours = bench.side_by_side(plain, limited)
        yield Figure(f"`--alarm-at 1%`, {rows:,} × 10", ours, "a plain fit", theirs, limited.reads)
