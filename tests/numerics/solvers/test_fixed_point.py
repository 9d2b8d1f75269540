import math
from itertools import islice

import numpy as np
import pytest

import mvce
from mvce.numerics.solvers.fixed_point import iterates
from mvce.numerics.solvers.thinning import thinned
from tests.method.leverage.cases import awkward, family, hat
from tests.support import verify

AWKWARD = awkward(400)


def run(Y, steps, sketch=0, seed=0):
    start = np.full(len(Y), 1 / len(Y))
    return list(islice(iterates(Y, start, sketch, np.random.default_rng(seed)), steps))


def test_each_iterate_is_the_leverage_under_the_last():
    Y = family("lognormal", 200, 4)
    (_, _), (one, _), (two, _) = run(Y, 3)
    assert 4 * one == pytest.approx(hat(Y, centered=True))
    assert 4 * two == pytest.approx(hat(Y * np.sqrt(one)[:, None], centered=True))


@pytest.mark.parametrize("sketch", [0, 1600])
def test_the_mean_iterate_is_feasible_after_the_published_number_of_steps(sketch):
    Y, delta = family("cauchy", 500, 5), 0.05
    u = np.mean([u for u, _ in run(Y, math.ceil(2 / delta * math.log(100)), sketch)], axis=0)
    assert (hat(Y * np.sqrt(u)[:, None], centered=True) / u).max() <= 5 * (1 + delta)


@pytest.mark.parametrize("sketch", [3, 12])
def test_a_sketch_has_the_mean_and_variance_of_a_gaussian_one(sketch):
    Y = family("gaussian", 20, 5)
    ratios = np.array([run(Y, 1, sketch, seed)[0][1] for seed in range(1000)]) / run(Y, 1)[0][1]
    assert ratios.mean() == pytest.approx(1, abs=0.04)
    assert ratios.var() == pytest.approx(2 / sketch, rel=0.12)


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize(("tol", "sketch"), [(1e-3, 0), (2e-2, 400)])
def test_a_coarse_tolerance_is_reached(case, tol, sketch):
    X = AWKWARD[case][0]
    result = mvce.fit(X, solver="fixed-point", tol=tol, sketch=sketch)
    verify(result, X, gap=(result.rank + 1) * tol)
    assert result.status == "optimal"


def test_repair_brings_in_the_rows_outside():
    X = family("lognormal", 5_000, 6)
    result = mvce.fit(X, solver="fixed-point", tol=1e-3, sampler="uniform", sample_size=50)
    assert result.work["rounds"] > 1
    verify(result, X, gap=7e-3)


def test_a_tolerance_out_of_reach_leaves_an_honest_result_on_few_rows():
    X = family("gaussian", 300, 4)
    result = mvce.fit(X, solver="fixed-point", sketch=20)
    verify(result, X, gap=0.1)
    assert result.status == "covering"
    assert result.gap_bound >= 2 * (result.log_volume - mvce.fit(X).log_volume) > 1e-6
    assert len(result.support) <= 16


def test_thinning_keeps_the_moments_when_no_row_is_light():
    angles = np.arange(1_000) * (2 * np.pi / 1_000)
    Y = np.column_stack([np.cos(angles), np.sin(angles), np.ones(1_000)])
    u = thinned(Y, np.full(1_000, 1e-3), 1e-10)
    assert np.count_nonzero(u) <= 7
    assert (Y.T * u) @ Y == pytest.approx(Y.T @ Y / 1_000, abs=1e-9)
