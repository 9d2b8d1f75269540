"""Shares that sum to a constant but for their rounding."""

from itertools import product

import numpy as np
import pytest

import mvce


def lattice(parts, steps):
    return np.array([p for p in product(range(steps + 1), repeat=parts) if sum(p) == steps]) / steps


ROUNDINGS = {
    "three decimals": lambda X: X.round(3),
    "two decimals": lambda X: X.round(2),
    "whole percent": lambda X: (100 * X).round(),
    "grams": lambda X: (250 * X).round(1),
    "three digits": np.vectorize(lambda x: float(f"{x:.3g}")),
    "single precision": lambda X: X.round(4).astype("f4"),
    "eight decimals": lambda X: X.round(8),
}


@pytest.mark.parametrize("rounded", ROUNDINGS.values(), ids=ROUNDINGS)
@pytest.mark.parametrize(
    ("X", "options", "parameters"),
    [
        (lattice(3, 6), {"model": "interactions"}, 6),
        (lattice(3, 12), {"model": "quadratic", "centered": True}, 6),
        (lattice(4, 3), {}, 4),
        (np.random.default_rng(0).dirichlet([9, 5, 1], 40), {}, 3),
    ],
    ids=range(4),
)
def test_rounding_adds_no_parameter(X, options, parameters, rounded):
    design = mvce.design(rounded(X), runs=parameters, **options)
    assert design.parameters == parameters


def test_two_mixtures_beside_a_process_variable_and_runs_made():
    X = np.array([[*a, t, *b] for a, t, b in product(lattice(3, 3), (150, 200), lattice(3, 6))])
    design = mvce.design(X.round(3), runs=5, augment=X[[100]].round(3))
    assert (design.parameters, design.dropped) == (6, ["x2", "x6"])
    assert design.efficiency == pytest.approx(mvce.design(X, 5, augment=X[[100]]).efficiency, 0.01)


@pytest.mark.parametrize(
    "X",
    [
        np.array([p for p in product(range(11), repeat=3) if 9 <= sum(p) <= 11]) / 10,
        np.vstack([lattice(3, 6).round(3), [0.333, 0.333, 0.32]]),
        np.array(list(product((0, 1), repeat=3)))[1:-1],
    ],
    ids=["a coarse grid", "one blend that is short", "levels"],
)
def test_a_sum_that_really_varies_is_a_parameter(X):
    assert mvce.design(X, runs=4).parameters == 4
