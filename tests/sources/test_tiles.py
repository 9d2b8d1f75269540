"""A row group gives the same rows under any budget: streamed, held, or spilled to disk."""

import tempfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mvce.sources.parquet.row_groups import row_group_batches


@pytest.mark.parametrize(
    ("budget", "head", "spills"),
    [(2**30, None, 0), (2**23, None, 0), (2**20, None, 1), (2**20, 100, 0), (2**20, 9000, 1)],
)
def test_any_budget(tmp_path, monkeypatch, budget, head, spills):
    rng = np.random.default_rng(0)
    columns = {f"x{j}": rng.standard_normal(30_000) for j in range(19)}
    table = pa.table({**columns, "n": pa.array(range(30_000), mask=rng.random(30_000) < 0.1)})
    pq.write_table(table, tmp_path / "a.parquet", data_page_size=4096)
    made, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: made.append(1) or make())
    leaves = list(reversed(range(20)))
    batches = row_group_batches(pq.ParquetFile(tmp_path / "a.parquet"), 0, leaves, budget, head)
    assert pa.Table.from_batches(list(batches)).equals(table.select(leaves).slice(0, head))
    assert len(made) == spills
