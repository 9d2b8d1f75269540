"""What `distance` and `contains` accept."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from mvce import Ellipsoid, InputError, fit


def ellipse(columns=("a", "b")):
    """Centred on (10, 0), with radii 2 and 4."""
    return Ellipsoid(
        center=np.array([10.0, 0.0]),
        transform=np.diag([0.5, 0.25]),
        flat=np.empty((0, 2)),
        columns=columns,
    )


TABLE = {"note": ["u", "v", "w"], "b": [2, 8, None], "a": [10.0, 10.0, 10.0]}


@pytest.mark.parametrize(
    "points",
    [
        TABLE,
        pd.DataFrame(TABLE),
        pd.DataFrame(TABLE).convert_dtypes(),
        pd.DataFrame(TABLE).convert_dtypes(dtype_backend="pyarrow"),
        pl.DataFrame(TABLE),
        pl.LazyFrame(TABLE),
        pl.DataFrame(TABLE).cast({"b": pl.Decimal(9, 2)}),
        pa.table(TABLE),
        pa.record_batch(TABLE),
        pa.table(TABLE | {"b": [Decimal(2), Decimal(8), None]}),
        np.array([(2, 10), (8, 10), (np.nan, 10)], [("b", float), ("a", int)]),
        [[10, 2], [10, 8], [10, None]],
        np.array([[10, 2], [10, 8], [10, np.inf]], np.float32, order="F"),
        np.ma.masked_equal([[10, 2], [10, 8], [10, 1]], 1),
        pd.DataFrame([[10, 2], [10, 8], [10, None]]),
    ],
    ids=lambda points: type(points).__name__,
)
def test_rows_match_by_name_or_else_by_position(points):
    np.testing.assert_array_equal(ellipse().distance(points), [0.5, 2, np.nan])
    assert ellipse().contains(points).tolist() == [True, False, False]


@pytest.mark.parametrize(
    "point",
    [
        (10, 2),
        np.array([10, 2]),
        {"b": 2, "a": 10},
        pd.DataFrame(TABLE).iloc[0],
        pd.Series([10, 2]),
    ],
)
def test_one_point_gives_a_scalar(point):
    distance = ellipse().distance(point)
    assert isinstance(distance, float) and distance == 0.5
    assert ellipse().contains(point) is np.True_


def test_the_shape_of_the_points_is_kept():
    assert ellipse().distance(np.zeros((4, 5, 2))).shape == (4, 5)
    assert ellipse().distance(np.zeros((0, 2))).shape == ellipse().distance([]).shape == (0,)
    assert ellipse().distance(pl.DataFrame(TABLE).head(0)).shape == (0,)


def test_one_column_takes_plain_numbers():
    interval = ellipse().project("b")
    assert interval.distance([0, 2, -8]) == pytest.approx([0, 0.5, 2])
    assert interval.distance(2) == pytest.approx(0.5)


def test_a_fit_of_an_array_takes_a_table_of_the_same_width_in_order():
    assert ellipse(("x0", "x1")).distance(pl.DataFrame({"p": [10], "q": [2]})).tolist() == [0.5]
    assert ellipse(("x0", "x1")).distance(pl.DataFrame({"x1": [2], "x0": [10]})).tolist() == [0.5]
    assert ellipse(("1", "0")).distance(pd.DataFrame([[2, 10]])).tolist() == [0.5]


def test_a_point_so_far_out_that_it_overflows_is_outside():
    turn = np.array([[9.0, -9], [9, 9]])
    tilted = Ellipsoid(
        center=np.zeros(2), transform=turn, flat=np.empty((0, 2)), columns=("a", "b")
    )
    assert tilted.distance([1e308, 1e308]) == np.inf


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (pd.DataFrame({"a": [1], "B": [2]}), "no column 'b'. Did you mean 'B'"),
        (pl.DataFrame({"p": [1], "q": [2]}), "no column 'a', nor 1 more"),
        (pd.DataFrame([[1, 2, 3]], columns=["a", "b", "b"]), "2 columns 'b'"),
        (pl.DataFrame({"a": [1], "b": ["tall"]}), "Column 'b' must hold real numbers"),
        ({"a": [1, 2], "b": [1]}, "differ in length"),
        (np.zeros((2, 3)), r"has 2 columns, and the points have shape \(2, 3\)"),
        ([[1, 2], [3]], "rows of one length"),
        ([1j, 2], "real numbers"),
        ("rows.parquet", "For files, use mvce.check"),
        (["a", "b"], "real numbers"),
    ],
)
def test_points_that_do_not_fit_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        ellipse().contains(points)


@pytest.mark.parametrize(
    "make",
    [pa.table, pl.from_arrow, pa.Table.to_pandas, lambda table: table.drop("t").to_pylist()],
)
def test_the_table_of_a_fit_is_inside_with_its_lists_and_times(make):
    lists = [*np.random.default_rng(0).standard_normal((20, 2)).tolist(), None]
    times = pa.array(10**12 + np.arange(21) ** 2, pa.timestamp("ms"))
    table = make(pa.table({"v": lists, "t": times}))
    ellipsoid = fit(table, columns="v" if isinstance(table, list) else "t,v").ellipsoid
    distance = ellipsoid.distance(table)
    assert distance[:-1].max() == pytest.approx(1, abs=1e-4) and np.isnan(distance[-1])
    assert ellipsoid.contains(table)[:-1].all()


def test_one_point_may_hold_a_list():
    assert ellipse(("v[1]", "v[0]")).distance({"v": [2, 10]}) == 0.5
