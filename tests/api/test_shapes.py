"""Data of any shape gets the right answer. The independent checker is the judge."""

import itertools

import numpy as np
import pytest

import mvce
from mvce.api.synthetic import FAMILIES, draw
from tests.support import verify

N = 60_000


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def sphere(n, d):
    X = normal(n, d)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def with_row(X, row):
    X[len(X) * 3 // 5] += row
    return X


def by_distance(X):
    return X[np.argsort((X * X).sum(axis=1))]


def dependent():
    return normal(N, 3) @ normal(3, 5, seed=1)


def partitioned():
    """A column that is constant in all the rows that a pilot sees."""
    return np.column_stack([normal(N, 3), np.arange(N) // 20_000])


# Each has its data, its rank with a free centre, and its rank about the origin.
SHAPES = {
    "one row": (lambda: normal(1, 3), 0, 1),
    "two rows": (lambda: normal(2, 3), 1, 2),
    "zeros": (lambda: np.zeros((5, 3)), 0, 0),
    "one column": (lambda: normal(N, 1), 1, 1),
    "fewer rows than columns": (lambda: normal(5, 40), 4, 5),
    "duplicates": (lambda: np.repeat(normal(20, 4), 3000, axis=0), 4, 4),
    "one row repeated": (lambda: np.tile([0.1, 7.0], (N, 1)), 0, 1),
    "constant columns": (lambda: np.column_stack([normal(N, 3), [7.3] * N, [0] * N]), 3, 4),
    "dependent columns": (lambda: dependent() + 5, 3, 4),
    "dependent in float32": (lambda: dependent().astype(np.float32), 3, 3),
    "a column that one row has": (lambda: with_row(normal(N, 3) * [1, 1, 0], [0, 0, 1]), 3, 3),
    "a direction that one row has": (lambda: with_row(dependent(), 1e-2 * normal(5)), 4, 4),
    "scales 18 orders apart": (lambda: normal(N, 4) * [1e-9, 1, 1e4, 1e9], 4, 4),
    "dependent across scales": (lambda: dependent() * [1e-9, 1, 1e4, 1e9, 3], 3, 3),
    "tiny": (lambda: normal(5000, 3) * 1e-200, 3, 3),
    "huge": (lambda: normal(5000, 3) * 1e200, 3, 3),
    "beyond float32": (lambda: with_row(normal(N, 3), [1e60, 0, 0]), 3, 3),
    "sorted by distance": (lambda: by_distance(normal(N, 6)), 6, 6),
    "sorted the other way": (lambda: by_distance(normal(N, 6))[::-1], 6, 6),
    "drifting": (lambda: np.cumsum(normal(4 * N, 6), axis=0), 6, 6),
    "partitioned": (partitioned, 4, 4),
    "grid": (lambda: np.array(list(itertools.product(range(9), repeat=5))), 5, 5),
    "binary": (lambda: np.random.default_rng(0).integers(0, 2, (N, 14)), 14, 14),
    "circle": (lambda: sphere(N, 2), 2, 2),
    "sphere": (lambda: sphere(N, 12), 12, 12),
    "unit vectors in float32": (lambda: sphere(8000, 16).astype(np.float32), 16, 16),
    "ball": (lambda: sphere(N, 3) * np.random.default_rng(1).random((N, 1)) ** (1 / 3), 3, 3),
    "cube": (lambda: np.random.default_rng(0).random((N, 20)), 20, 20),
    "wide": (lambda: normal(4000, 130), 130, 130),
    **{
        name: (lambda f=name: draw(f, N, 12, np.random.default_rng(0)), 12, 12) for name in FAMILIES
    },
}


@pytest.mark.parametrize("centered", [False, True], ids=["free", "centred"])
@pytest.mark.parametrize("name", SHAPES)
def test_shape(name, centered):
    make, *ranks = SHAPES[name]
    X = make()
    result = mvce.fit(X, centered=centered)
    assert (result.status, result.rank) == ("optimal", ranks[centered])
    assert result.ellipsoid.contains(X).all()
    verify(result, X)


@pytest.mark.parametrize("d", [1, 2, 3, 10, 30])
def test_offsets_a_billion_times_the_spread(d):
    X = normal(20_000, d) + 1e9 * np.arange(1, d + 1) / d
    result = mvce.fit(X)
    assert result.rank == d
    assert result.log_volume == pytest.approx(mvce.fit(X - X[0]).log_volume, abs=1e-6)
    verify(result, X)


def test_a_thin_solid_is_not_flat():
    X = normal(N, 5) * [1, 1, 1, 1, 1e-6] @ np.linalg.qr(normal(5, 5))[0]
    result = mvce.fit(X)
    assert result.rank == 5
    verify(result, X)


def test_incomplete_rows_are_skipped_and_counted():
    X = normal(N, 3)
    X[:40_000, 1], X[39_999:40_002, 0], X[-1, 2] = np.nan, np.inf, -np.inf
    X[5, 2] = 1e6  # in a row that is skipped, so it does not count
    result = mvce.fit(X)
    assert (result.rows, result.rows_skipped) == (N - 40_003, 40_003)
    assert result.missing == {"x0": 3, "x1": 40_000, "x2": 1}
    verify(result, X)


def test_no_complete_row_names_the_columns():
    X = normal(5000, 3)
    X[::2, 0] = X[1::2, 2] = np.nan
    with pytest.raises(mvce.InputError, match=r"no complete row.*'x0' in 2,500, 'x2' in 2,500"):
        mvce.fit(X)


@pytest.mark.parametrize("solver", ["wa-newton", "wa"])
def test_a_tolerance_out_of_reach_still_covers_and_says_so(solver):
    X = normal(5000, 4)
    result = mvce.fit(X, tol=1e-18, solver=solver)
    assert result.status == "covering"
    assert 5e-18 < result.gap_bound < 1e-11
    verify(result, X)


def test_wide_unit_vectors_in_float32_end_in_few_rounds_with_a_true_gap():
    X = sphere(10_000, 37).astype(np.float32)
    result = mvce.fit(X)
    assert result.work["rounds"] <= 3
    verify(result, X, gap=37 * 3e-7)


@pytest.mark.parametrize("tol", [0.5, 1e-2, 1e-5, 1e-12])
def test_the_gap_follows_the_tolerance(tol):
    X = normal(20_000, 5)
    result = mvce.fit(X, tol=tol, solver="wa")
    assert result.status == "optimal"
    assert result.gap_bound <= 6 * tol
    verify(result, X, gap=6 * tol)


def test_too_many_columns_are_refused_at_once():
    with pytest.raises(mvce.InputError, match=r"limit is 2,000.*--columns"):
        mvce.fit(normal(2, 2001))


def test_a_sample_that_cannot_fit_is_refused_at_once():
    X = np.broadcast_to(normal(1, 100), (10**7, 100))
    with pytest.raises(mvce.InputError, match=r"Raise --memory to \d+MiB, or change --sample-size"):
        mvce.fit(X, sample_size="10%")


@pytest.mark.parametrize("centered", [False, True])
def test_the_largest_float_as_a_sentinel_is_named(centered):
    X = with_row(normal(N, 3), [0, -np.finfo(float).max, 0])
    with pytest.raises(mvce.InputError, match=r"beyond 1e300.*--missing-value"):
        mvce.fit(X, centered=centered)
    assert mvce.fit(X, missing_value=X.min()).rows_skipped == 1
