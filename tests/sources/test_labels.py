"""Columns that are read beside the coordinates."""

import polars as pl
import pyarrow as pa
import pytest

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels

FRAME = pl.DataFrame({"x": [1.0, 2, 3, 4], "unit": [7, 8, None, 7], "site": list("abab")})
BY = Labels({"site": "--by", "unit": "--by"})


@pytest.fixture(params=["frame", "lazy", "parquet", "partitioned", "csv"])
def data(request, tmp_path):
    if request.param in ("frame", "lazy"):
        return FRAME if request.param == "frame" else FRAME.lazy()
    if request.param == "partitioned":
        for (site,), part in FRAME.partition_by("site", as_dict=True, include_key=False).items():
            (tmp_path / f"site={site}").mkdir()
            part.write_parquet(tmp_path / f"site={site}" / "a.parquet")
    else:
        getattr(FRAME, f"write_{request.param}")(tmp_path / f"a.{request.param}")
    return tmp_path


@pytest.mark.parametrize("options", [{}, {"where": "x > 1"}, {"where": "x > 1", "columns": "x"}])
def test_labels_line_up_with_the_rows_and_are_no_coordinates(data, options):
    dataset, found = open_dataset(data, Options(**options), labels=BY), []
    assert dataset.columns == ("x",)
    for block in range(len(dataset.blocks)):
        labels = pa.Table.from_batches(dataset.read_labels(block, ["site", "unit"], 2**24))
        values = [x for tile in dataset.read(block, 2**24) for x in tile[0]]
        found += zip(values, *labels.to_pydict().values(), strict=True)
    assert sorted(found) == FRAME.select("x", "site", "unit").rows()[bool(options) :]


def test_labels_may_be_enough(data):
    dataset = open_dataset(data, Options(exclude="x"), labels=BY._replace(enough=True))
    assert (dataset.columns, dataset.rows) == ((), 4)
    with pytest.raises(InputError, match="no numeric column"):
        open_dataset(data, Options(exclude="x"), labels=BY)


def test_a_mistyped_label_is_named_with_its_flag(data):
    with pytest.raises(InputError, match=r"no column 'units', which --by names. Did you mean"):
        open_dataset(data, Options(), labels=Labels({"units": "--by"}))
