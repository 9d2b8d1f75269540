"""Many groups, a limit and a trim, each against the plain way."""

import json
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import mvce
from benchmarks.baseline import one_decode
from benchmarks.harness import DECODE, MVCE, Bench, Figure, TimedFit, process, stored_run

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


def write_fleet(folder: Path, rows: int, groups: int, first: int = 0) -> list[Path]:
    """The same with text keys, as Polars writes it."""
    names = pl.Series([f"unit {group}" for group in range(groups)])
    for at in range(0, rows, _FILE_ROWS):
        rng, size = np.random.default_rng(first + at), min(_FILE_ROWS, rows - at)
        keys = rng.integers(groups, size=size)
        columns = {f"x{j}": rng.standard_normal(size) + keys % 7 for j in range(_DIMS)}
        frame = pl.DataFrame({"device": names.gather(keys), **columns})
        frame.write_parquet(folder / f"{first + at:010}.parquet")
    return sorted(folder.iterdir())


def fleets(bench: Bench) -> Iterator[Figure]:
    """Many groups with text keys, against one decode of their files."""
    for full, count in (10_000_000, 2000), (7_000_000, 10_000):
        with bench.folder("fleet") as lake:
            files = write_fleet(lake, rows := bench.rows(full), count)
            fits = TimedFit(lake, by="device"), TimedFit(lake, by="device", alarm_at="1%")
            *ours, decode = bench.side_by_side(*fits, partial(one_decode, files))
            assert all(fit.result.status == "optimal" for fit in fits)
            case = f"`--by`, {count:,} groups with text keys in {rows:,} × {_DIMS}"
            yield Figure(case, ours[0], DECODE, decode, fits[0].reads)
            yield Figure("… with `--alarm-at 1%`", ours[1], DECODE, decode, fits[1].reads)


def guarded(bench: Bench) -> Iterator[Figure]:
    """Whole processes on 10,000 groups, with no server running."""
    rows = bench.rows(7_000_000)
    with bench.folder("fleet") as lake, bench.folder("home") as home:
        write_fleet(lake, rows, 10_000)
        run = *MVCE, "run", lake, "--name", "fleet", "--by", "device", "--guard", "--home", home
        first = process(*run)
        write_fleet(lake, rows * 3 // 100, 10_000, rows)
        again, idle = process(*run), process(*run)
        show = process(*MVCE, "show", "fleet", "--home", home)
        for case, done in {
            "`mvce run --guard`, 10,000 groups, after 3% more rows": again,
            "… with no change": idle,
            "… `mvce show`": show,
        }.items():
            yield Figure(case, done.seconds, "a first run", first.seconds)
        peak = max(first.peak_mib, again.peak_mib)
        yield Figure("Peak memory of those runs", peak, "the budget", 1024, unit="MiB")


def tall(bench: Bench) -> Iterator[Figure]:
    """One row group that is larger than the budget."""
    rows = bench.rows(6_000_000)
    with bench.folder("fleet") as lake:
        table = pq.read_table(write_fleet(lake, rows, 200))
        pq.write_table(table, file := lake / "one.parquet", row_group_size=rows)
        for words in ["fit"], ["run", "--home", lake / "home"]:
            peak = process(*MVCE, *words, file, "--by", "device", "--memory", "320MiB").peak_mib
            case = f"Peak memory, `mvce {words[0]} --by`, one row group of {rows:,} × {_DIMS}"
            yield Figure(case, peak, "the budget", 320, unit="MiB")


def readings(bench: Bench) -> Iterator[Figure]:
    """Two-decimal readings with pyarrow's defaults. They decode quickly, so our own cost shows."""
    rows = bench.rows(10_000_000)
    with bench.folder("readings") as lake:
        for at in range(0, rows, _FILE_ROWS):
            rng, size = np.random.default_rng(at), min(_FILE_ROWS, rows - at)
            columns = {f"x{j}": rng.normal(50, 5, size).round(2) for j in range(_DIMS)}
            keys = pa.array([f"unit {group}" for group in range(2000)])
            table = pa.table({"device": keys.take(rng.integers(2000, size=size)), **columns})
            pq.write_table(table, lake / f"{at:010}.parquet")
        files, fit = sorted(lake.iterdir()), TimedFit(lake, by="device")
        yield bench.in_decodes(f"Two-decimal readings, {rows:,} × {_DIMS}", files)
        ours, decode = bench.side_by_side(fit, partial(one_decode, files))
        yield Figure("… in 2,000 groups", ours, DECODE, decode, fit.reads)


def options(bench: Bench) -> Iterator[Figure]:
    rows = bench.rows(10_000_000)
    with bench.lake("gaussian", rows, 10) as files:
        plain, limited = TimedFit(files), TimedFit(files, alarm_at="1%")
        theirs, ours = bench.side_by_side(plain, limited)
        yield Figure(f"`--alarm-at 1%`, {rows:,} × 10", ours, "a plain fit", theirs, limited.reads)
