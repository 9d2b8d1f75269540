"""The screening bound never passes a row that is outside."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mvce.scan.farthest import Farthest
from mvce.scan.frame import frame
from mvce.scan.metric import Kernel, Metric
from mvce.scan.reach import Reach
from mvce.scan.scanner import Scanner
from mvce.scan.screening import screen
from mvce.synthetic import FAMILIES, draw
from tests.stages.lake import Lake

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
    assert true <= Reach(A, b).of_balls(np.array([radius]))[0] <= 1.002 * true


def test_a_cut_tightens_the_bound_to_what_remains():
    reach = Reach(0.1 * np.eye(2), np.array([1.0, 0.0]))
    bound = reach.of_cut_ball(1.0, np.array([[1.0, 0.0]]), np.array([0.0]))
    assert np.hypot(1, 0.1) <= bound == pytest.approx(np.hypot(1, 0.1), rel=1e-3)


@given(seeds, st.sampled_from([2, 10, 100]), st.sampled_from("CF"))
def test_single_precision_stays_within_its_stated_error(rng, d, order):
    X = rng.standard_normal((3000, d)) @ (np.eye(d) + rng.random((d, d)) / d) + 1e6
    metric = frame(X, centered=False)
    assert metric.single_is_safe
    rough = np.sqrt(Kernel(metric, single=True)(np.asarray(X, order=order).T)[0].astype(float))
    exact = np.linalg.norm((X - metric.center) @ metric.transform.T, axis=1)
    assert 0 < np.abs(rough / exact - 1).max() <= metric.error(single=True)


def test_single_precision_is_refused_where_it_would_cancel():
    assert not Metric(np.zeros(2), np.array([[1, 0], [1e6, -1e6]]), np.empty((0, 2))).single_is_safe
