"""What the benchmarks share: lakes, side-by-side timing, the independent check, and the table."""

import argparse
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import mvce
from benchmarks.baseline import one_decode
from mvce.api.synthetic import generate
from mvce.base.options import Options
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.stored import refresh

MVCE = [sys.executable, "-m", "mvce"]
HEAD = "| Case | mvce | Against | Ratio | Note |\n|---|---|---|---|---|"
DECODE = "one decode"


@dataclass(frozen=True)
class Figure:
    """One line of the table: our figure against a yardstick's, in seconds unless `unit` says."""

    case: str
    ours: float | None  # None if the case was skipped
    against: str
    theirs: float | None
    note: str = ""
    unit: str = "s"
    speedup: bool = False  # whether the ratio is theirs / ours

    def line(self) -> str:
        if self.ours is None or self.theirs is None:
            return f"| {self.case} | | {self.against} | skipped | {self.note} |"
        ratio = f"{self.ours / self.theirs:.2f}"
        if self.speedup:
            ratio = f"{self.theirs / self.ours:,.0f}× faster"
        ours, theirs = (
            f"{value:,.0f} {self.unit}" if value >= 100 else f"{value:.3g} {self.unit}"
            for value in (self.ours, self.theirs)
        )
        return f"| {self.case} | {ours} | {self.against}, {theirs} | {ratio} | {self.note} |"


@dataclass(frozen=True)
class Bench:
    """The settings of a run."""

    work: Path
    scale: float  # of every row count
    repeats: int

    def rows(self, full: int) -> int:
        return max(1000, round(full * self.scale))

    @contextmanager
    def folder(self, name: str) -> Iterator[Path]:
        """An empty folder that is removed afterwards, so that one large lake exists at a time."""
        path = self.work / f"{name}-{os.getpid()}"
        path.mkdir(parents=True)
        try:
            yield path
        finally:
            shutil.rmtree(path)

    @contextmanager
    def lake(self, family: str, rows: int, dims: int, files: int = 10) -> Iterator[list[Path]]:
        with self.folder(family) as folder:
            paths = generate(family, rows, dims, files, 0, folder)
            os.sync()  # so that the disk is idle while the clock runs
            yield paths

    def side_by_side(self, *timers: Callable[[], float]) -> list[float]:
        """The median seconds of each timer, run in turn."""
        rounds = [[timer() for timer in timers] for _ in range(self.repeats)]
        return [statistics.median(times) for times in zip(*rounds, strict=True)]

    def in_decodes(self, case: str, files: Sequence[Path], **options: Any) -> Figure:
        """`mvce.fit` on some files, against one decode of them."""
        fit = TimedFit(list(files), **options)
        ours, theirs = self.side_by_side(fit, lambda: one_decode(files, fit.result.columns))
        note = fit.reads + check(fit.result, files)
        return Figure(case, ours, DECODE, theirs, note)


def command_line(
    module: str, about: str | None, sections: Collection[str], disk: str
) -> tuple[list[str], Bench]:
    """The sections that were asked for, or all, and the settings."""
    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=about)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)} (default: all)")
    parser.add_argument("--scale", type=float, default=1, help="of the row counts (default: 1)")
    parser.add_argument("--repeats", type=int, default=3, help="runs for each median (default: 3)")
    parser.add_argument("--work", type=Path, default=Path("build/bench"), help=f"needs {disk}")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(sections):
        parser.error(f"there is no section {min(unknown)}")
    return args.sections or list(sections), Bench(args.work.resolve(), args.scale, args.repeats)


def print_sections(
    module: str, about: str | None, sections: Sequence[Callable[[Bench], Iterator[str]]], disk: str
) -> None:
    """Print the lines of the sections that the command line asks for."""
    by_name = {section.__name__: section for section in sections}
    chosen, bench = command_line(module, about, by_name, disk)
    for name in chosen:
        for line in by_name[name](bench):
            print(line, flush=True)
        print()


class TimedFit:
    """A timer for `mvce.fit`, from the call to the result, which it keeps."""

    def __init__(self, data: Any, **options: Any) -> None:
        self._fit = lambda: mvce.fit(data, **options)

    def __call__(self) -> float:
        began = time.perf_counter()
        self.result = self._fit()
        return time.perf_counter() - began

    @property
    def reads(self) -> str:
        result = self.result
        rows = result.rows + result.rows_skipped + result.rows_trimmed
        return f"{result.work['rows_read'] / rows:.2f} reads"


@dataclass(frozen=True)
class Process:
    seconds: float
    output: str
    peak_mib: float


# A child's peak memory starts from its parent's, so a small process stands between them.
_LAUNCHER = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*words: object, **environment: str) -> Process:
    """Run a command, and measure the whole of it."""
    command = [sys.executable, "-c", _LAUNCHER, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, last.split())
    return Process(seconds, output, peak / (2**20 if sys.platform == "darwin" else 2**10))


def stored_run(home: Path, lake: Path, **options: Any) -> Any:
    """What the flow does, less Prefect, whose cost is the same for every run."""
    return refresh(DatasetStore(home, "lake"), [str(lake)], Options.of(options)).version


def shared() -> Path | None:
    """The folder with the independent checker and the public data, if it is given."""
    return Path(os.environ["MVCE_SHARED"]) if os.environ.get("MVCE_SHARED") else None


@cache
def _checker() -> Any:
    spec = importlib.util.spec_from_file_location("checker", f"{shared()}/check_ellipsoid.py")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def check(result: mvce.Result | str, data: np.ndarray | Sequence[Path]) -> str:
    """Raise unless a result, or its JSON, is optimal and the checker accepts it. Returns a note."""
    document = json.loads(result if isinstance(result, str) else result.to_json())
    if document["status"] != "optimal":
        raise AssertionError(f"The result is not optimal: its gap is {document['gap_bound']}.")
    if not shared():
        return ", unchecked"
    if isinstance(data, np.ndarray):
        blocks = np.array_split(data, 1 + data.size // 2**20)
        _checker().verify(document, blocks, data[[row["row"] for row in document["support"]]])
        return ""
    files = np.array([row["file"] for row in document["support"]])
    rows = np.array([row["row"] for row in document["support"]])
    support = np.full((len(rows), len(document["columns"])), np.nan)
    for file in set(files):
        start = 0
        for block in _blocks(file, document["columns"]):
            here = (files == file) & (start <= rows) & (rows < start + len(block))
            support[here] = block[rows[here] - start]
            start += len(block)
    blocks = (block for file in data for block in _blocks(file, document["columns"]))
    _checker().verify(document, blocks, support)
    return ""


def _blocks(path: Path, columns: list[str]) -> Iterator[np.ndarray]:
    """A quicker reader than the checker's own."""
    schema = pa.schema((name, pa.float64()) for name in columns)
    for batch in pq.ParquetFile(path, pre_buffer=False).iter_batches(8192, columns=columns):
        batch = batch if batch.schema.types == schema.types else batch.cast(schema, safe=False)
        yield np.asarray(batch.to_tensor(null_to_nan=True, row_major=False))
