"""How often a fit reads its data, what it tells of its progress, and why it stops short."""

import numpy as np
import pytest

import mvce
from mvce.api.fit import fit_with
from mvce.api.synthetic import draw
from mvce.base.options import Options
from mvce.method.stages import repair
from mvce.numerics.solvers import wolfe_atwood
from mvce.scan.scanner import SOLVING
from tests.support import verify, write_parquet


def rows(kind, n, d):
    rng = np.random.default_rng(0)
    if kind == "walk":
        return np.cumsum(rng.standard_normal((n, d)), axis=0)
    if kind == "unit vectors":
        X = rng.standard_normal((n, d)).astype(np.float32)
        return X / np.linalg.norm(X, axis=1, keepdims=True)
    return draw(kind, n, d, rng)


@pytest.mark.parametrize(
    ("kind", "n", "d", "options", "reads"),
    [
        ("gaussian", 500_000, 10, {}, 1),
        ("cauchy", 100_000, 70, {"centered": True}, 1),
        ("lognormal", 100_000, 70, {"centered": True}, 2),
        ("gaussian", 100_000, 70, {}, 2),
        ("gaussian", 500_000, 10, {"trim": "1%"}, 2),
        ("gaussian", 60_000, 130, {}, 2),
    ],
)
def test_never_a_third_read(tmp_path, kind, n, d, options, reads):
    settings = {"row_group_size": n // 20, "use_dictionary": False, "compression": "none"}
    result = mvce.fit(
        write_parquet(tmp_path / "x.parquet", rows(kind, n, d), **settings), **options
    )
    assert result.status == "optimal"
    assert result.reason is None
    assert result.work["rows_read"] <= (reads + 0.07) * n  # the rest is the pilot


@pytest.mark.parametrize(("n", "d"), [(100_000, 3), (50_000, 10)])
def test_a_near_sphere_of_few_columns_ends_optimal(n, d):
    result = mvce.fit(X := rows("unit vectors", n, d))
    assert result.status == "optimal"
    verify(result, X)


def test_a_near_sphere_of_many_columns_says_that_the_solver_stalled():
    result = mvce.fit(X := rows("unit vectors", 10_000, 40))
    assert (result.status, result.reason) == ("covering", "solver-stalled")
    verify(result, X, gap=1e-4)


def test_a_covering_result_says_why(monkeypatch):
    X = rows("lognormal", 50_000, 8)

    def reason(X=X, **options):
        result = mvce.fit(X, **options)
        assert result.status == "covering"
        assert result.ellipsoid.contains(X).all()
        return result.reason

    assert reason(sample_size=30, repair=False) == "no-repair"
    assert reason(np.random.default_rng(0).random((100, 2)) @ [[1, 1], [1, 1 + 4e-6]]) == "rounding"
    monkeypatch.setattr(wolfe_atwood, "_MOST_STEPS", 0)
    assert reason(X[:90], solver="wa") == "solver-limit"
    monkeypatch.setattr(repair, "_MOST_ROUNDS", 1)
    assert reason(sample_size=30) == "round-limit"


@pytest.mark.parametrize(
    ("solver", "d", "digits"), [("wa-newton", 40, 9), ("wa", 5, 9), ("fixed-point", 5, 2)]
)
def test_a_solve_reports_its_digits_as_they_grow(solver, d, digits):
    heard = []
    options = Options(solver=solver, tol=10.0**-digits)
    fit_with(rows("gaussian", 1500 + 20 * d, d), options, lambda *report: heard.append(report))
    done = [done for name, done, total in heard if (name, total) == (SOLVING, digits)]
    assert done == sorted(set(done))
    assert (done[0], done[-1]) == (0, digits)
    assert len(done) > 2
