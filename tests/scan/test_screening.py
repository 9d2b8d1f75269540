"""The screening bound never passes a row that is outside."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mvce.api.synthetic import FAMILIES, draw
from mvce.numerics.linalg.frame import frame
from mvce.numerics.linalg.metric import Metric
from mvce.numerics.linalg.radius_bound import RadiusBound
from mvce.scan.farthest import Farthest
from mvce.scan.scanner import Scanner
from mvce.scan.screening import screen
from tests.method.stages.lake import Lake

seeds = st.integers(0, 2**32).map(np.random.default_rng)


@settings(max_examples=150)
@given(seeds, st.sampled_from(FAMILIES), st.integers(1, 5), st.integers(0, 2), st.integers(1, 2))
def test_no_row_reaches_past_its_blocks_bound(rng, family, d, flat, metrics):
    X = draw(family, 1200, d, rng) * 10.0 ** rng.integers(-6, 6, d)
    X = np.column_stack([X, X @ rng.standard_normal(d), np.full(len(X), 3.0)][: 1 + flat])
    if flat and rng.random() < 0.5:
        X[rng.integers(len(X), size=rng.integers(1, 60)), -1] *= 1.01  # off the flat
    scanner = Scanner(Lake(dict(enumerate(np.split(X, 12)))), 2**30)
    *sources, target = (frame(X[rng.choice(len(X), 20)], False) for _ in range(metrics + 1))
    jobs = [Farthest(m, 30, 0.0, single=True, distinct=True, boxed=True) for m in sources]
    summaries = [scanner.run(job, "test") for job in jobs]
    square, off = target.measure(X)
    radius = np.where(off > 1, np.inf, np.sqrt(square))
    radius[np.concatenate([summary.kept.ids for summary in summaries])] = 0
    assert (radius.reshape(12, -1).max(axis=1) <= screen(summaries, target, 0.0)).all()


@given(seeds, st.floats(0.01, 100))
def test_the_bound_on_a_ball_is_tight(rng, radius):
    A, b = rng.standard_normal((2, 2)), rng.standard_normal(2)
    angle = np.linspace(0, 2 * np.pi, 20_000)
    true = np.linalg.norm(radius * np.c_[np.cos(angle), np.sin(angle)] @ A.T + b, axis=1).max()
    assert true <= RadiusBound(A, b).of_balls(np.array([radius]))[0] <= 1.002 * true


def test_a_cut_tightens_the_bound_to_what_remains():
    reach = RadiusBound(0.1 * np.eye(2), np.array([1.0, 0.0]))
    bound = reach.of_cut_ball(1.0, np.array([[1.0, 0.0]]), np.array([0.0]))
    assert np.hypot(1, 0.1) <= bound == pytest.approx(np.hypot(1, 0.1), rel=1e-3)


@pytest.mark.parametrize(("offset", "early"), [(0, True), (10, True), (1e6, False)])
@given(seeds, st.sampled_from([1, 2, 10, 100]), st.sampled_from("CF"), st.sampled_from("fd"))
def test_single_precision_stays_within_its_stated_error(offset, early, rng, d, order, dtype):
    X = rng.standard_normal((3000, d)) @ (np.eye(d) + rng.random((d, d)) / d) + offset
    X[:100] = offset + (X[:100] - offset) * np.geomspace(1e-9, 1, 100)[:, None]
    X = np.asarray(X, dtype, order=order)
    metric = frame(X.astype(float), centered=False)
    assert metric.single_is_safe and bool(metric.early_rounding) == early
    rough = np.sqrt(metric.kernel(single=True)(X.T)[0].astype(float))
    exact = np.linalg.norm((X - metric.center) @ metric.transform.T, axis=1)
    assert 0 < (np.abs(rough - exact) / np.maximum(exact, 1)).max() <= metric.error(single=True)


@pytest.mark.parametrize("rows", [1, 511, 512, 1300])
@pytest.mark.parametrize(("d", "rank"), [(1, 0), (1, 1), (5, 3), (70, 70), (70, 69), (130, 130)])
def test_the_kernel_measures_any_layout_and_leaves_it_unchanged(rows, d, rank):
    rng = np.random.default_rng(0)
    T, X = np.tril(rng.standard_normal((d, d))), rng.standard_normal((2 * rows, 2 * d))
    for center in np.zeros(d), rng.standard_normal(d):
        kernel = Metric(center, T[:rank], T[rank:]).kernel()
        for view in X[:rows, :d], X[::2, ::2], X[::-2, d:]:
            for given_rows in view, view.copy("C"), view.copy("F"):
                given_rows.flags.writeable = False
                square, off = kernel(given_rows.T)
                y = (given_rows - center) @ T.T
                np.testing.assert_allclose(square, (y[:, :rank] ** 2).sum(axis=1))
                if rank < d:
                    np.testing.assert_allclose(off, (y[:, rank:] ** 2).sum(axis=1))


def test_single_precision_is_refused_where_it_would_cancel():
    assert not Metric(np.zeros(2), np.array([[1, 0], [1e6, -1e6]]), np.empty((0, 2))).single_is_safe
