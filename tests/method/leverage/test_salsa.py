import numpy as np
import pytest

from mvce.base.threads import serial_blas
from mvce.method.leverage.salsa import recursion
from tests.method.leverage.cases import family, hat


@serial_blas()
def scores_and_transform(X):
    A = X.T / np.linalg.norm(X, axis=0)[:, None]
    T = recursion(A, np.zeros(len(X)), np.random.default_rng(0))
    return np.square(T @ A).sum(axis=0), T


def test_the_recursion_is_exact_when_every_row_and_column_is_sampled():
    X = family("lognormal", 100, 8)
    assert scores_and_transform(X)[0] == pytest.approx(hat(X, centered=True), rel=1e-8)


def test_residuals_use_few_of_the_earlier_columns():
    X = family("gaussian", 20_000, 60)
    scores, T = scores_and_transform(X)
    assert not np.triu(T, 1).any()
    assert np.count_nonzero(T[30:]) < 0.7 * np.count_nonzero(np.tri(60)[30:])
    assert scores == pytest.approx(hat(X, centered=True), rel=0.2)
