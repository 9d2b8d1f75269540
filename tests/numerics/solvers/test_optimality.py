"""The solvers' weights meet the paper's conditions for δ-approximate optimality."""

import numpy as np
import pytest

from mvce.base.options import Options
from mvce.numerics.solvers import SOLVERS
from mvce.numerics.solvers.dual import elimination_bound
from mvce.numerics.solvers.starts import kumar_yildirim


def rows(m, d):
    return np.random.default_rng(d).standard_normal((m, d))


def variances(Y, u):
    return np.einsum("ij,ji->i", Y, np.linalg.solve((Y.T * u) @ Y, Y.T))


@pytest.mark.parametrize("start", ["kumar-yildirim", "khachiyan"])
@pytest.mark.parametrize("solver", ["wa", "wa-newton"])
@pytest.mark.parametrize(("m", "d"), [(50, 1), (7, 7), (2000, 4), (3000, 45)])
def test_conditions(m, d, solver, start):
    Y = rows(m, d)
    u = SOLVERS[solver](Y, 1e-9, None, Options(start=start)).weights
    omega = variances(Y, u)
    assert u.min() >= 0
    assert u.sum() == pytest.approx(1)
    assert omega.max() <= (1 + 1e-9) * d
    assert omega[u > 0].min() >= (1 - 1e-9) * d


def test_the_kumar_yildirim_start_spans_with_d_rows():
    Y = rows(500, 8)
    u = kumar_yildirim(Y)
    assert np.count_nonzero(u) == np.linalg.matrix_rank(Y[u > 0]) == 8


def test_elimination_drops_many_rows_and_none_of_the_support():
    Y = rows(3000, 5)
    omega = variances(Y, SOLVERS["wa"](Y, 0.05, None, Options()).weights)
    dropped = omega < elimination_bound(omega, 5)
    assert dropped.mean() > 0.5
    assert (
        variances(
            Y, SOLVERS["wa"](Y[~dropped], 1e-9, None, Options()).weights @ np.eye(3000)[~dropped]
        ).max()
        < 5.0001
    )
