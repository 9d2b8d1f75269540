"""Whether reading a home costs more as it ages: 1,000 versions against 10,000.

The versions are copies of real ones. Each command runs in this process, so that the time of
Python's imports, which is the same at any age, does not hide a growth. The note is of the first
call, which finds no bookmark and a catalog that lacks the copies. The figures follow a refresh.
"""

import io
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benchmarks.harness import HEAD, Bench, Figure, print_sections
from mvce.base.io.sql import connect
from mvce.base.options import Options
from mvce.cli import main
from mvce.pipeline.store import catalog
from mvce.pipeline.store.catalog_schema import OF_VERSIONS
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.stored import refresh
from tests.servers import S3Bucket, minio_server, use_s3

AGES = 1_000, 10_000
COMMANDS = "incidents", "show", "report", "history", "refresh"
_UPLOADED = 40  # versions
KINDS = {"plain": {}, "guarded": {"by": "unit", "time": "at", "guard": True}}


class AgedHome:
    """A lake of two units with one glitch, whose home has so many versions and no bookmark."""

    def __init__(self, folder: Path, home: str, kind: str) -> None:
        self.folder, self.home, self.hours = folder, home, 0
        self.options, self.random = Options.of(KINDS[kind]), np.random.default_rng(0)
        (folder / "lake").mkdir(parents=True)
        for hours, glitch in (240, 0), (24, 500), (48, 0), (1, 0):
            self.land(hours, glitch)
            self.refresh()

    @property
    def store(self) -> DatasetStore:
        return DatasetStore(self.home, "lake")

    def land(self, hours: int = 1, glitch: float = 0) -> None:
        steps = np.repeat(np.arange(6 * self.hours, 6 * (self.hours + hours)), 2)
        X = self.random.standard_normal((3, len(steps)))
        X[0, 0] += glitch
        at = np.datetime64("2020-01-01", "us") + steps * np.timedelta64(10, "m")
        unit = np.tile(["a", "b"], len(steps) // 2)
        table = pa.table({"at": at, "unit": unit, **dict(zip("xyz", X, strict=True))})
        pq.write_table(table, self.folder / "lake" / f"{self.hours:05}.parquet")
        self.hours += hours

    def refresh(self) -> None:
        refresh(self.store, [str(self.folder / "lake")], self.options)

    def copies(self, last: int, numbers: range) -> Iterator[tuple[str, bytes]]:
        """The files of a version, under other numbers."""
        results = self.store.results
        text, entries = results.get(last) or b"", results.entries(last)
        own = {
            name: (entry["file"], results.attachment(entry, last))
            for name, entry in entries.items()
            if entry["file"].startswith(f"{last:06}.")
        }
        for number in numbers:
            for file, content in own.values():
                yield f"{number:06}{file[6:]}", content
            copy = text.replace(b'"version": %d,' % last, b'"version": %d,' % number, 1)
            yield f"{number:06}.json", copy.replace(b'"%06d.' % last, b'"%06d.' % number)

    def age(self, versions: int, served: Path | None) -> None:
        """Copy the newest version until there are so many.

        Uploading them all would take minutes. So if MinIO has `served` the home from a folder, its
        older objects are hard links there.
        """
        store, last = self.store, self.store.results.recent()[0]
        models = [name for name in store.backend.names("results/lake") if name[:6] == f"{last:06}"]
        first = max(versions - _UPLOADED, last) + 1 if served else last + 1
        for name, content in self.copies(last, range(first, versions + 1)):
            key, backend = f"results/lake/{name}", store.backend
            path = Path(self.home, key)
            with backend.writing(key, durable=False) if served else path.open("wb") as file:
                file.write(content)
        for number, model in product(range(last + 1, first), models):
            assert served
            (copy := served / "results" / "lake" / f"{number:06}{model[6:]}").mkdir()
            (copy / "xl.meta").hardlink_to(copy.with_name(model) / "xl.meta")
        store.backend.delete([f"{store.cache_key}/newest"])

    def fill_catalog(self) -> None:
        """Give the catalog the rows of every version, as it has if a home has aged by itself."""
        stamps = self.store.results.stamps()
        every = pa.table({"number": list(stamps), "its_stamp": list(stamps.values())})
        with connect(path=catalog.path_of(self.home)) as db:
            db.register("every", every)
            db.execute("CREATE TEMP TABLE lacking AS FROM every ANTI JOIN runs ON version = number")
            for table in OF_VERSIONS:
                stamp = ", its_stamp AS stamp" * (table == "runs")
                db.execute(
                    f"INSERT INTO {table} SELECT t.* REPLACE (number AS version{stamp}) "
                    f"FROM {table} t, lacking WHERE version = {max(stamps)} ORDER BY number"
                ).fetchall()
        catalog.catch_up(self.home)

    def seconds(self, command: str) -> float:
        work: Callable[[], object] = self.refresh
        if command == "refresh":
            self.land()
        else:
            out = ["--out", str(self.folder / "report.html")] * (command == "report")
            work = partial(main, [command, "lake", *out, "--home", self.home])
        with redirect_stdout(io.StringIO()):
            began = time.perf_counter()
            assert not work()
            return time.perf_counter() - began


def _compared(bench: Bench, work: Path, bucket: str | None = None) -> Iterator[str]:
    yield HEAD
    young, old = (max(round(age * bench.scale), 10) for age in AGES)
    root, place = (f"s3://{bucket}", "MinIO") if bucket else (work, "a folder")
    for kind in KINDS:
        homes = []
        for age in old, young:
            homes.append(AgedHome(work / f"{kind}-{age}", f"{root}/{kind}-{age}-home", kind))
            homes[-1].age(age, work / "data" / bucket / f"{kind}-{age}-home" if bucket else None)
        for command in "incidents", "report":  # which loads the libraries
            homes[1].seconds(command)
        first = {command: [home.seconds(command) for home in homes] for command in COMMANDS}
        for home in homes:
            home.fill_catalog()
        for command in COMMANDS:
            ours, theirs = bench.side_by_side(*(partial(home.seconds, command) for home in homes))
            case = f"{command}, {kind}, {old:,} versions in {place}"
            note = "at first {:.3f} s against {:.3f} s".format(*first[command])
            yield Figure(case, ours, f"{young:,} versions", theirs, note).line()


def folder(bench: Bench) -> Iterator[str]:
    with bench.folder("ageing") as work:
        yield from _compared(bench, work)


def bucket(bench: Bench) -> Iterator[str]:
    with (
        bench.folder("ageing") as work,
        minio_server(work) as endpoint,
        pytest.MonkeyPatch.context() as patch,
    ):
        use_s3(patch, endpoint)
        patch.setenv("XDG_CACHE_HOME", str(work / "machine"))
        yield from _compared(bench, work, S3Bucket().name)


if __name__ == "__main__":
    print_sections("benchmarks.ageing", __doc__, [folder, bucket], "1 GB")
