"""The datasets that a study runs on."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from filelock import FileLock

from mvce.api.synthetic import generate
from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.pipeline.chain import fit_one
from mvce.pipeline.meter import Meter
from mvce.pipeline.step import opened
from mvce.pipeline.store.home import name_for
from mvce.results.ellipsoid import metric_of
from mvce.scan.scanner import Scanner
from mvce.sources.opening import open_dataset
from mvce.sources.parquet.dataset import FileDataset
from mvce.study.plan import Plan, Record

_FILE_CELLS = 25_000_000


class Subject:
    """One open dataset."""

    def __init__(self, name: str, sources: list[str], options: Options) -> None:
        self.name = name
        self.sources = sources
        self.dataset = cast(FileDataset, open_dataset(sources, options))
        self.scanner = Scanner(self.dataset, options.memory)

    def fit(self, options: Options) -> Record:
        """A whole fit: its size, its seconds once the data is open, and the g that it proves."""
        meter = Meter(options)
        result = fit_one(meter, opened(meter, self.sources)).result
        r, stretch = result.rank, metric_of(result.ellipsoid).log_scale
        return {
            "rows": result.rows,
            "dims": len(result.columns),
            "rank": r,
            "g": 2 * stretch - r * math.log(r or 1) - result.gap_bound,
            "optimal": result.status == "optimal",
            "seconds": sum(result.work["seconds"].values()) - result.work["seconds"]["ingest"],
        }


def subjects(plan: Plan, home: Path) -> Iterator[Subject]:
    """The plan's sources as one dataset, or each of its families."""
    options = plan.fit_options()
    if plan.sources:
        yield Subject(name_for(plan.sources), list(plan.sources), options)
    for family in plan.families:
        yield Subject(family, [str(_lake(family, plan, options.seed, home))], options)


def _lake(family: str, plan: Plan, seed: int, home: Path) -> Path:
    """A family's files, which are written once, and appear all together or not at all."""
    lakes, cells = home / "studies" / "lakes", plan.rows * plan.dims
    lake, partial = lakes / f"{family}-{plan.rows}x{plan.dims}-{seed}", lakes / "partial"
    lakes.mkdir(parents=True, exist_ok=True)
    with FileLock(lakes / "lock"):
        if not lake.exists():
            shutil.rmtree(partial, ignore_errors=True)
            if 8 * cells > shutil.disk_usage(lakes).free:
                raise InputError(
                    f"{plan.rows:,} rows of {plan.dims:,} columns take {8e-9 * cells:,.1f} GB, "
                    f"and {lakes} has less free. Lower --rows, or choose another --home."
                )
            generate(family, plan.rows, plan.dims, math.ceil(cells / _FILE_CELLS), seed, partial)
            partial.rename(lake)
    return lake
