import csv
import json
from collections import Counter
from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.api.synthetic import draw
from mvce.cli import main


def factorial(factors, levels=(-1, 1)):
    return np.array(list(product(levels, repeat=factors)), float)


def model(X, centered=False):
    return X if centered else np.column_stack([np.ones(len(X)), X])


def chosen(design, X):
    return X[[run["row"] for run in design.runs]]


def true_efficiency(design, X):
    """Against weights from the multiplicative algorithm, which can only overstate it."""
    F, A = model(X, design.centered), model(chosen(design, X), design.centered)
    u, p = np.full(len(F), 1 / len(F)), F.shape[1]
    for _ in range(1500):
        u *= np.einsum("ij,ij->i", F @ np.linalg.inv((F.T * u) @ F), F) / p
    return (np.linalg.det(A.T @ A / len(A)) / np.linalg.det((F.T * u) @ F)) ** (1 / p)


@pytest.mark.parametrize(("factors", "runs"), [(3, 4), (3, 8), (7, 8), (5, 12), (11, 12), (15, 16)])
def test_fractional_factorials_and_plackett_burman_are_found(factors, runs):
    X = factorial(factors)
    design = mvce.design(X, runs)
    A = model(chosen(design, X))
    np.testing.assert_array_equal(A.T @ A, runs * np.eye(factors + 1))
    assert 1 - 1e-8 < design.efficiency <= 1


def test_restarts_find_the_best_known_saturated_design_with_interactions():
    X = factorial(7)
    runs = chosen(mvce.design(X, 29, model="interactions"), X)
    A = np.column_stack([model(runs), *(a * b for a, b in combinations(runs.T, 2))])
    assert np.linalg.det(A.T @ A / 29) ** (1 / 29) > 0.85625


def test_factors_give_the_orthogonal_array_l18():
    X = np.array(list(product(range(2), *[range(3)] * 7)))
    table = dict(zip("abcdefgh", X.T, strict=True))
    for pair in combinations(chosen(mvce.design(table, 18, factors=list(table)), X).T, 2):
        assert set(Counter(zip(*pair, strict=True)).values()) in ({2}, {3})


@pytest.mark.parametrize(
    ("degree", "points"), [(1, [-1, 1]), (2, [-1, 0, 1]), (3, [-1, -0.447, 0.447, 1])]
)
def test_polynomial_regression_repeats_the_classical_points(degree, points):
    x = np.linspace(-1, 1, 2001)
    design = mvce.design(x[:, None] ** np.arange(1, degree + 1), 3 * (degree + 1))
    assert Counter(chosen(design, x).round(3).tolist()) == dict.fromkeys(points, 3)


def test_the_spring_balance_design_has_no_intercept():
    X = factorial(7, (0, 1))
    design = mvce.design(X, 7, centered=True)
    assert design.parameters == 7
    assert abs(np.linalg.det(chosen(design, X))) == pytest.approx(32)  # Hadamard's bound


@pytest.mark.parametrize("runs", [6, 7, 8])
def test_a_quadratic_surface_gets_the_best_of_all_designs(runs):
    a, b = factorial(2, (-1, 0, 1)).T
    X = np.column_stack([a, b, a * a, b * b, a * b])
    every = model(X)[list(combinations_with_replacement(range(9), runs))]
    design = mvce.design(X, runs)
    A = model(chosen(design, X))
    assert np.linalg.det(A.T @ A) == pytest.approx(np.linalg.det(every.mT @ every).max())
    assert design.efficiency == pytest.approx(true_efficiency(design, X), abs=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "lognormal", "cauchy"])
def test_five_runs_a_parameter_reach_98_percent(family):
    design = mvce.design(draw(family, 30_000, 8, np.random.default_rng(0)), 45)
    assert len(design.runs) == 45 and design.efficiency >= 0.98


@pytest.mark.parametrize(
    "options", [{}, {"centered": True}, {"tol": 0.3}, {"repair": False, "sample_size": 5}]
)
def test_the_efficiency_is_a_lower_bound_however_rough_the_fit(options):
    X = draw("lognormal", 200, 3, np.random.default_rng(0))
    design = mvce.design(X, 5, **options)
    assert 0 < design.efficiency <= true_efficiency(design, X)


def test_a_saturated_design_has_full_rank_when_one_row_holds_a_direction():
    X = np.random.default_rng(0).standard_normal((3000, 4)) + 1e6
    X[:, 3], X[1234, 3] = 0, 1e-3
    design = mvce.design(X, 5)
    assert np.linalg.matrix_rank(model(chosen(design, X - X[0]))) == 5
    with pytest.raises(mvce.InputError, match=r"5 parameters.*Raise --runs to 5"):
        mvce.design(X, 4)


def test_aliased_terms_are_not_counted_and_the_summary_says_so():
    design = mvce.design(np.tile(np.eye(3), (4, 1)), 6)
    assert design.parameters == 3 and "Aliased" in repr(design)
    assert Counter(run["row"] % 3 for run in design.runs) == {0: 2, 1: 2, 2: 2}
    assert mvce.design([[4, 4]], 2).runs == [{"file": None, "row": 0}] * 2
    with pytest.raises(mvce.InputError, match="is zero"):
        mvce.design([[0, 0]], 2, centered=True)


@pytest.mark.parametrize("runs", [0, -1, 2.5, True, "4", 10**7])
def test_a_senseless_number_of_runs_is_refused(runs):
    with pytest.raises(mvce.InputError, match="--runs must be"):
        mvce.design(factorial(2), runs)


def test_a_design_that_was_written_does_not_say_otherwise(tmp_path):
    design = mvce.design(factorial(2), 4, out=tmp_path / "runs.parquet")
    assert pq.read_table(tmp_path / "runs.parquet")["row"].to_pylist() == [0, 1, 2, 3]
    assert "Written" not in repr(design)


def test_the_command_writes_whole_rows_and_never_a_trimmed_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    dose = [None, 1, 2, 3, 4, 5, 999]
    labels = ["a", "-", "c", "d", "e", "=cmd()", "g"]
    pq.write_table(pa.table({"dose": dose, "file": labels}), "doses.parquet")
    words = ["design", "doses.parquet", "--runs", "4", "--trim", "1", "--out"]
    assert main([*words, "runs.parquet", "--json"]) == 0
    design, path = json.loads(capsys.readouterr().out), str(tmp_path / "doses.parquet")
    assert design["runs"] == [{"file": path, "row": row} for row in (1, 1, 5, 5)]
    assert (design["rows"], design["rows_skipped"], design["rows_trimmed"]) == (5, 1, 1)
    last = pq.read_table("runs.parquet").to_pylist()[-1]
    assert last == {"file": path, "row": 5, "dose": 5, "file_": "=cmd()"}
    assert main([*words, "runs.csv"]) == 0
    assert "rows 1 (x2), 5 (x2)" in capsys.readouterr().out
    rows = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert [row["file_"] for row in rows] == ["-", "-", "'=cmd()", "'=cmd()"]
    assert main([*words, "doses.parquet"]) == 2
