"""Python objects with names are matched by them, or refused."""

import csv
import io
import sqlite3
from collections import OrderedDict, namedtuple
from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mvce

X = np.random.default_rng(0).standard_normal((30, 2)) * [1, 100] + [5, 900]
FRAME = pd.DataFrame(X, columns=["a", "b"], index=np.arange(30)[::-1] * 7)
SWAPPED = FRAME[["b", "a"]]
RESULT = mvce.fit(FRAME)


def sql_rows():
    db = sqlite3.connect(":memory:")
    db.row_factory = sqlite3.Row
    return [db.execute("SELECT ? AS b, ? AS a", row).fetchone() for row in SWAPPED.to_numpy()]


def in_dask():
    return pytest.importorskip("dask.dataframe").from_pandas(SWAPPED, npartitions=3, sort=False)


FORMS = {
    "dict of dicts": SWAPPED.to_dict,
    "rows by index": lambda: SWAPPED.to_dict("index"),
    "series in other orders": lambda: {"b": FRAME["b"], "a": FRAME["a"].sort_index()},
    "records": lambda: SWAPPED.to_dict("records"),
    "ordered dicts": lambda: SWAPPED.to_dict("records", into=OrderedDict),
    "itertuples": lambda: list(SWAPPED.itertuples()),
    "iterrows": lambda: [row for _, row in SWAPPED.iterrows()],
    "to_records": SWAPPED.to_records,
    "named tuples": lambda: [namedtuple("Row", "b a")(*row) for row in SWAPPED.to_numpy()],
    "dataclasses": lambda: [*map(make_dataclass("Row", ["b", "a"]), FRAME["b"], FRAME["a"])],
    "namespaces": lambda: [SimpleNamespace(**row) for row in SWAPPED.to_dict("records")],
    "sqlite": sql_rows,
    "dask": in_dask,
}


@pytest.mark.parametrize("form", FORMS)
def test_names_and_indexes_are_kept(form):
    data = FORMS[form]()
    result = mvce.fit(data)
    assert (result.columns, result.rows) == (["b", "a"], 30)
    assert result.log_volume == pytest.approx(RESULT.log_volume)
    assert mvce.check(RESULT, data).outside == 0
    assert RESULT.ellipsoid.contains(data).all()


@pytest.mark.parametrize(
    "data",
    [
        [FRAME["a"], FRAME["b"]],
        [FRAME, FRAME],
        [{"a": 1, "b": 2}, [1, 2]],
        {"p": {"a": 1, "b": 2}, "q": {"a": 3, "b": 5}},
        {"a": FRAME["a"], "b": FRAME["b"].sort_index(), "c": [0] * 30},
        list(csv.DictReader(io.StringIO("a,b\n1,2\n3,5\n"))),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(data):
    with pytest.raises(mvce.InputError):
        mvce.fit(data)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, sparse.dok_array])
def test_a_sparse_matrix_is_read_as_its_dense_twin(kind):
    dense = X * (np.random.default_rng(1).random(X.shape) < 0.6)
    result = mvce.fit(kind(dense))
    assert result.log_volume == pytest.approx(mvce.fit(dense).log_volume)
    assert mvce.check(result, kind(dense)).outside == 0
