"""The default solver and its parts: compiled steps, projected gradient, and Newton behind them."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvce.base.options import Options
from mvce.base.threads import serial_blas
from mvce.numerics.linalg import kernel
from mvce.numerics.solvers import working_set as module
from mvce.numerics.solvers.gradient import projected_gradient
from mvce.numerics.solvers.starts import khachiyan, kumar_yildirim
from mvce.numerics.solvers.working_set import working_set

needs_compiled = pytest.mark.skipif(module.compiled is None, reason="the solver was not compiled")


@pytest.fixture(autouse=True, scope="module")
def as_in_a_fit():
    with serial_blas():
        yield


def unit(Y):
    return Y / np.linalg.norm(Y, axis=1, keepdims=True)


SHAPES = {
    "gaussian": lambda Y, rng: Y,
    "heavy tails": lambda Y, rng: Y * rng.standard_cauchy((len(Y), 1)),
    "skewed": lambda Y, rng: np.exp(2 * Y),
    "corners": lambda Y, rng: np.sign(Y),
    "sphere": lambda Y, rng: unit(Y),
    "copies": lambda Y, rng: np.tile(Y[: len(Y) // 4], (4, 1)),
    "near copies": lambda Y, rng: np.tile(Y[: len(Y) // 4], (4, 1)) + 1e-6 * Y,
    "zero rows": lambda Y, rng: Y * (np.arange(len(Y)) % 2)[:, None],
    "a rare direction": lambda Y, rng: np.c_[Y[:, 1:], np.arange(len(Y)) == 7],
}


def rows(shape, m, d, seed=0):
    """Whitened, as a solver gets them."""
    rng = np.random.default_rng(seed)
    Y = SHAPES[shape](rng.standard_normal((m, d)), rng)
    return np.ascontiguousarray(np.linalg.qr(Y)[0] * len(Y) ** 0.5)


def reached(Y, u):
    """The δ of some weights, which must be on the simplex."""
    assert u.min() >= 0
    assert u.sum() == pytest.approx(1, abs=1e-12)
    omega = np.einsum("ij,ji->i", Y, np.linalg.solve((Y.T * u) @ Y, Y.T)) / Y.shape[1]
    return max(omega.max() - 1, 1 - omega[u > 0].min())


@pytest.mark.parametrize("d", [3, 12, 30])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_converges_on_degenerate_rows(shape, d):
    Y = rows(shape, 400, d)
    found = working_set(Y, 1e-9, None, Options())
    assert found.stop == "converged"
    assert reached(Y, found.weights) <= 1e-9


@pytest.mark.parametrize("name", kernel.AVAILABLE)
def test_each_kernel_finds_the_known_design_on_a_grid(monkeypatch, name):
    """Kiefer's design for a quadratic surface on a square: corners, midpoints and the centre."""
    monkeypatch.setattr(kernel, "NAME", name)
    x, y = np.array(list(product(np.linspace(-1, 1, 21), repeat=2))).T
    Y = np.linalg.qr(np.c_[x**0, x, y, x * x, y * y, x * y])[0] * 21
    u = working_set(np.ascontiguousarray(Y), 1e-9, None, Options()).weights
    expected = [0.0802] * 4 + [0.0962] + [0.1458] * 4
    np.testing.assert_allclose(np.sort(u[u > 0]), expected, atol=5e-5)


@needs_compiled
@given(
    st.sampled_from(list(SHAPES)),
    st.integers(2, 20),
    st.integers(12, 40),
    st.integers(0, 99),
    st.sampled_from([khachiyan, kumar_yildirim]),
    st.booleans(),
)
def test_compiled_steps_report_what_they_reach(shape, d, tall, seed, start, avx2):
    Y = rows(shape, tall // 4 * 4 * d, d, seed)
    u = start(Y)
    before = reached(Y, u)
    claimed, _ = module.compiled.solve(Y, u, 1e-10, avx2)
    assert claimed == pytest.approx(reached(Y, u), rel=1e-6, abs=1e-11)
    assert claimed <= before * (1 + 1e-6) + 1e-11
    if shape in ("gaussian", "heavy tails") and start is kumar_yildirim:
        assert claimed <= 1e-10


@needs_compiled
def test_compiled_steps_survive_what_they_cannot_solve():
    Y = rows("gaussian", 30, 3)
    for bad, u in (Y * [1, 1, 0], khachiyan(Y)), (Y * np.nan, khachiyan(Y)), (Y, np.zeros(30)):
        before = u.copy()
        assert module.compiled.solve(bad, u, 1e-9, True) == (np.inf, 0)
        np.testing.assert_array_equal(u, before)
    for bad in Y[:, :1].copy(), Y[:29], Y.astype("f4"), Y.T, Y[:, 0].copy():
        with pytest.raises(ValueError):
            module.compiled.solve(bad, khachiyan(Y), 1e-9, True)


@pytest.mark.parametrize("delta", [1e-3, 1e-10])
def test_projected_gradient_needs_few_steps_for_many_columns(delta):
    Y = rows("gaussian", 600, 60)
    found = projected_gradient(Y, khachiyan(Y), delta)
    assert found.stop == "converged"
    assert found.iterations < 100
    assert reached(Y, found.weights) <= 1.01 * delta


@pytest.mark.parametrize("shape", SHAPES)
def test_projected_gradient_converges_on_its_support_or_says_that_it_stalled(shape):
    Y = rows(shape, 400, 30)
    found = projected_gradient(Y, khachiyan(Y), 1e-10)
    support = found.weights > 0
    if found.stop == "converged":
        assert reached(Y[support], found.weights[support]) <= 1.01e-10
    else:
        assert found.stop == "stalled"
        assert 1e-10 < reached(Y, found.weights) < reached(Y, khachiyan(Y))


def test_projected_gradient_gives_up_on_a_singular_start():
    Y = np.tile(np.eye(30), (2, 1))
    assert projected_gradient(Y, np.eye(60)[0], 1e-9).stop == "stalled"


@pytest.mark.parametrize("d", [6, 40])
def test_a_warm_start_at_the_optimum_takes_no_step(d):
    Y = rows("gaussian", 1000, d)
    u = working_set(Y, 1e-11, None, Options()).weights
    again = working_set(Y, 1e-9, u.copy(), Options())
    assert again.iterations == 0
    np.testing.assert_array_equal(again.weights, u)
