"""What version 0.1.0 wrote or read, which every later version must open. Never regenerate it.

The home folder has two datasets. "square" was the corners of a square, and then of a box twice as
wide. "plane" was a text file with z = x + y, filtered, trimmed and centred, and then without y.
In beside/ are that home's catalog with a user's table, a fit of an array, and a service's file.
"""

import gzip
import json
import math
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.pipeline import store
from mvce.service.config import read_config
from tests.flows.pipeline import Pipeline, contents

HOME = Path(__file__).with_name("format-1")
BESIDE = HOME / "beside"
RESULTS = [*sorted(HOME.glob("results/*/*.json")), BESIDE / "fit.json"]


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_stored_field_is_read_and_shown(path):
    stored, result = json.loads(path.read_bytes()), mvce.load(path)
    assert stored.items() <= json.loads(result.to_json()).items()
    assert f"covers all {stored['rows']} " in repr(result)


def test_a_flat_trimmed_result_keeps_its_meaning():
    first, second = store.history("plane", HOME)
    assert first.ellipsoid.contains([[1, 1, 2], [1, 1, 2.1], [90, 10, 100]]).tolist() == [1, 0, 0]
    assert (first.rank, first.rows_trimmed, first.centered) == (2, 1, True)
    assert (second.drift["volume_ratio"], second.drift["note"]) == (None, "The columns changed.")


def test_its_service_file_is_read():
    square, plane = read_config(BESIDE / "lake.yaml")
    assert (square.timezone, square.watch, square.drift_threshold) == ("Europe/Paris", True, 0.1)
    assert (square.options.sample_size, square.options.memory) == ("2%", 2**29)
    assert plane.options.changed() == store.resolve("plane@1", HOME).options


def test_its_results_are_read():
    first, second = store.history("square", HOME)
    assert (first.log_volume, second.log_volume) == pytest.approx(
        (math.log(2 * math.pi), math.log(4 * math.pi))
    )
    assert (second.rows, second.rows_skipped, second.drift["stretch_columns"]) == (9, 1, ["x"])
    loaded = mvce.load(HOME / "results" / "square" / "000002.json")
    assert loaded.ellipsoid.contains([[2, 1], [2.1, 1]]).tolist() == [True, False]


def test_a_run_adds_to_it(tmp_path, prefect_server):
    pipeline = Pipeline(tmp_path, files=0, name="square")
    shutil.copytree(HOME, pipeline.home)
    stored = contents(pipeline.home)
    catalog = gzip.decompress((BESIDE / "catalog.duckdb.gz").read_bytes())
    (pipeline.home / "catalog.duckdb").write_bytes(catalog)
    pipeline.lake.mkdir()
    box = pa.table({"x": [-2, 2, -2, 2], "y": [-3, -3, 3, 3]})
    pq.write_table(box, pipeline.lake / "box.parquet")
    assert pipeline.refresh().drift["stretch_columns"] == ["y"]
    ratios = "SELECT round(volume_ratio, 6) FROM runs WHERE dataset = 'square' ORDER BY version"
    assert pipeline.sql(ratios) == [(None,), (2,), (3,)]
    assert pipeline.sql("FROM notes") == [("mine",)]
    assert stored.items() <= contents(pipeline.home).items()
