from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

from tests.sources.helpers import holds, opened, places, refusal, values

NAN = np.nan
X = np.array([[1, 2], [3, 4], [5, 6]])
COLUMNS = {"a": [1, 3, 5], "name": ["p", "q", "r"], "b": [2.0, None, 6.0]}


@pytest.mark.parametrize("dtype", ["i1", "u8", "f2", "f4", ">f8", ">i4", "longdouble", object])
@pytest.mark.parametrize("order", "CF")
def test_arrays_of_any_type_and_order_are_never_changed(dtype, order):
    array = np.array(X, dtype, order=order)
    array.flags.writeable = False
    holds(opened(array), x0=[1, 3, 5], x1=[2, 4, 6])
    holds(opened(array[::-2], columns="x1"), x1=[6, 2])
    holds(opened(array, missing_value=3), x0=[1, NAN, 5], x1=[2, 4, 6])
    filtered = opened(array, where="x0 > 1", exclude="x0")
    holds(filtered, x1=[4, 6])
    assert places(filtered) == [(None, 1), (None, 2)]
    for dataset in (filtered, opened(array[1:], columns="x1")):
        assert dataset.fetch(np.array([1])).to_pylist() == [{"x0": 5, "x1": 6}]


def test_float_arrays_are_not_copied():
    array = X.astype(np.float32)
    assert np.shares_memory(next(opened(array).read(0, 2**20)), array)


def test_lists_vectors_masks_and_records():
    holds(opened([(1, None), (Decimal(2), 10**30)]), x0=[1, 2], x1=[NAN, 1e30])
    holds(opened(range(3)), x0=[0, 1, 2])
    holds(opened(np.ma.masked_equal(X, 3)), x0=[1, NAN, 5], x1=[2, 4, 6])
    holds(opened(np.array([(1, "a", 2.5)], "i4,U1,f8")), f0=[1], f2=[2.5])
    holds(opened([{"a": 1, "b": "x"}, {"a": 2, "c": 3}]), a=[1, 2], c=[NAN, 3])


def test_a_column_of_an_array_with_no_values_is_left_out():
    dataset = opened([[NAN, NAN, 1], [NAN, 2, 3]])
    holds(dataset, x1=[NAN, 2], x2=[1, 3])
    assert dataset.left_out == {"x0": "no values"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([], "no rows"),
        (np.empty((3, 0)), "no columns"),
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((2, 2, 2)), "shape (2, 2, 2)"),
        (X * 1j, "complex"),
        ([["1", "2"]], "text"),
        (np.array([[1, "2"]], object), "text"),
        (None, "NoneType"),
        (scipy.sparse.eye(3) * 1j, "complex"),
        (pd.DataFrame({"a": []}), "no rows"),
        (pd.DataFrame({"z": [1j]}), "'z' holds complex"),
        ({"a": [1], "b": [1, 2]}, "Cannot read the data as a table"),
        (pl.LazyFrame({"a": [1]}).select("b"), "Polars cannot compute"),
        (pl.LazyFrame({"a": ["x"]}), "The table has no numeric column"),
    ],
)
def test_what_is_no_table_of_numbers_is_refused(data, cause):
    assert cause in refusal(data)


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pa.table,
        pa.record_batch,
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns).convert_dtypes(dtype_backend="pyarrow"),
        pl.DataFrame,
        pl.LazyFrame,
        lambda columns: duckdb.from_arrow(pa.table(columns)),
    ],
)
def test_tables_of_every_library(make):
    dataset = opened(make(COLUMNS))
    holds(dataset, a=[1, 3, 5], b=[2, NAN, 6])
    assert dataset.left_out == {"name": "text"}
    filtered = opened(make(COLUMNS), where="name <> 'q'", columns="b")
    holds(filtered, b=[2, 6])
    assert places(filtered) == [(None, 0), (None, 2)]
    assert filtered.fetch(np.array([1])).to_pylist() == [{"a": 5, "name": "r", "b": 6}]


def test_pandas_oddities():
    frame = pd.DataFrame(
        {
            0: [1, 2],
            "mixed": [1, "a"],
            "boxed": [Decimal(1), 2.5],
            "category": pd.Categorical([7, 8]),
            "vector": [np.array([1.0]), np.array([2.0])],
            "month": pd.period_range("2020-01", periods=2, freq="M"),
        },
        pd.Index([10, 20], name="id"),
    )
    dataset = opened(frame)
    holds(dataset, **{"0": [1, 2], "boxed": [1, 2.5], "category": [7, 8], "vector[0]": [1, 2]})
    assert dataset.left_out == {"mixed": "text", "month": "text", "id": "pandas index"}
    holds(opened(frame, columns="id", where="id > 10"), id=[20])
    holds(opened(frame["boxed"]), boxed=[1, 2.5])


@pytest.mark.parametrize("lazy", [False, True])
def test_polars_oddities(lazy):
    frame = pl.DataFrame(
        [
            pl.Series("wide", [1, 2], pl.Int128),
            pl.Series("vector", [[1, 2], [3, 4]], pl.Array(pl.Float32, 2)),
            pl.Series("label", ["a", "b"], pl.Categorical),
            pl.Series("note", ["a", "b"]),
            pl.Series("thing", [object(), object()], pl.Object),
        ]
    )
    dataset = opened(frame.lazy() if lazy else frame, where="label = 'b' and note = 'b'")
    holds(dataset, **{"wide": [2], "vector[0]": [3], "vector[1]": [4]})
    assert dataset.fetch(np.array([0]))["note"].to_pylist() == ["b"]


def test_chunks_and_blocks_need_not_line_up():
    x = np.arange(300_000)
    table = pa.table({"x": pa.chunked_array(np.split(x, [0, 5, 140_000]))})
    np.testing.assert_array_equal(values(opened(table))[:, 0], x)
    np.testing.assert_array_equal(values(opened(table, where="x % 3 > 0"))[:, 0], x[x % 3 > 0])


def test_masks_hold_in_records_and_in_a_list_of_rows():
    matrix = np.ma.masked_equal([[1, 2], [-9, 4]], -9)
    holds(opened(list(matrix)), x0=[1, np.nan], x1=[2, 4])
    records = np.ma.array([(1, 2), (-9, 4)], [("a", int), ("b", float)], mask=[(0, 0), (1, 0)])
    holds(opened(records), a=[1, np.nan], b=[2, 4])
