"""A home folder that version 0.1.0 wrote, which every later version must open.

Its rows were the corners of a square, and then of a box twice as wide. Never regenerate it.
"""

import math
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce import store
from tests.flows.pipeline import Pipeline, contents

HOME = Path(__file__).with_name("format-1")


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
    pipeline.lake.mkdir()
    box = pa.table({"x": [-2, 2, -2, 2], "y": [-3, -3, 3, 3]})
    pq.write_table(box, pipeline.lake / "box.parquet")
    assert pipeline.refresh().drift["stretch_columns"] == ["y"]
    assert pipeline.sql("SELECT version, round(volume_ratio, 6) FROM runs ORDER BY 1") == [
        (1, None),
        (2, 2),
        (3, 3),
    ]
    assert stored.items() <= contents(pipeline.home).items()
