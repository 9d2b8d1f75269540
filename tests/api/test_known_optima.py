"""Optima that are known in closed form, or from another solver."""

import itertools
import math

import numpy as np
import pytest

import mvce
from tests.support import verify, verify_files


def log_ball(d, radius):
    return d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1) + d * math.log(radius)


def with_interior(vertices, rows=3000):
    inside = np.random.default_rng(0).dirichlet(np.ones(len(vertices)), rows) @ vertices
    return np.vstack([inside, vertices])


@pytest.mark.parametrize("solver", ["wa-newton", "wa"])
@pytest.mark.parametrize("d", [1, 2, 3, 6])
class TestRegularSolids:
    def test_cube(self, d, solver):
        X = with_interior(np.array(list(itertools.product([-1.0, 1.0], repeat=d))))
        result = mvce.fit(X, solver=solver)
        assert result.status == "optimal"
        assert result.log_volume == pytest.approx(log_ball(d, math.sqrt(d)), abs=1e-7)

    @pytest.mark.parametrize("centered", [False, True])
    def test_cross_polytope(self, d, solver, centered):
        X = with_interior(np.vstack([np.eye(d), -np.eye(d)]))
        result = mvce.fit(X, solver=solver, centered=centered)
        assert result.log_volume == pytest.approx(log_ball(d, 1), abs=1e-7)
        np.testing.assert_allclose(result.ellipsoid.shape, d * np.eye(d), atol=1e-6)

    def test_simplex_in_its_own_flat(self, d, solver):
        result = mvce.fit(with_interior(np.eye(d + 1)), solver=solver)
        assert result.rank == d
        assert result.log_volume == pytest.approx(log_ball(d, math.sqrt(d / (d + 1))), abs=1e-7)
        np.testing.assert_allclose(result.center, 1 / (d + 1), atol=1e-8)
        assert sorted(row["row"] for row in result.support) == list(range(3000, 3001 + d))
        assert [row["weight"] for row in result.support] == pytest.approx([1 / (d + 1)] * (d + 1))


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize(("n", "d"), [(12, 2), (60, 3), (80, 5)])
def test_agrees_with_cvxpy(n, d, centered):
    import cvxpy as cp

    X = np.random.default_rng(n).lognormal(size=(n, d))
    A, b = cp.Variable((d, d), PSD=True), np.zeros(d) if centered else cp.Variable(d)
    problem = cp.Problem(cp.Maximize(cp.log_det(A)), [cp.norm(A @ x + b) <= 1 for x in X])
    problem.solve(solver=cp.CLARABEL)
    result = mvce.fit(X, centered=centered)
    assert result.log_volume == pytest.approx(log_ball(d, 1) - problem.value, abs=1e-5)
    np.testing.assert_allclose(result.transform.T @ result.transform, A.value @ A.value, atol=1e-3)


@pytest.mark.parametrize(("d", "g"), [(10, 12.312162), (50, 25.094618)])
def test_gaussian_objective(d, g):
    X = np.random.default_rng(0).standard_normal((100_000, d))
    result = mvce.fit(X)
    assert -np.linalg.slogdet(result.ellipsoid.shape)[1] == pytest.approx(g, abs=1e-6)
    assert result.work["rows_read"] <= 2.2 * len(X)
    verify(result, X)


@pytest.mark.parametrize(
    ("name", "rows", "skipped", "log_volume"),
    [
        ("skin.parquet", 245_057, 0, 17.859481),
        ("green_tripdata_2023-01.parquet", 63_877, 4_334, 45.371349),
    ],
)
def test_public_data(public_data, name, rows, skipped, log_volume):
    result = mvce.fit(public_data / name)
    assert (result.status, result.rows, result.rows_skipped) == ("optimal", rows, skipped)
    assert result.log_volume == pytest.approx(log_volume, abs=1e-6)
    verify_files(result, [public_data / name])
