"""The sketch's bound never passes a row that is outside, and the sketch keeps to its allowance."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mvce.api.synthetic import FAMILIES, draw
from mvce.numerics.linalg import kernel
from mvce.numerics.linalg.frame import frame
from mvce.numerics.linalg.metric import Metric
from mvce.scan.farthest import Farthest
from mvce.scan.scanner import Scanner
from mvce.scan.screening import screen
from mvce.scan.sketch import SketchPlan
from mvce.scan.sketch_screening import screen_sketch
from mvce.scan.summary import Move
from tests.method.stages.lake import Lake

BLOCKS = np.arange(12)


@pytest.fixture(scope="module", params=kernel.AVAILABLE)
def each_kernel(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "NAME", request.param)
        yield


def sketched(X, metric, plan, keep=30):
    """A summary with a sketch. It and its job are pickled, as they would be for a worker."""
    job = Farthest(metric, keep, 0.0, single=True, distinct=True, sketch=plan)
    scanner = Scanner(Lake(dict(enumerate(np.split(X, len(BLOCKS))))), 2**30)
    return pickle.loads(pickle.dumps(scanner.run(pickle.loads(pickle.dumps(job)), "test")))


def farthest_not_kept(X, summary, target):
    """For each block, the largest radius among the complete rows that equal no kept row."""
    kept = {row.tobytes() for row in summary.kept.values}
    others = np.isfinite(X).all(axis=1) & [row.tobytes() not in kept for row in X]
    radii = np.zeros(len(X))
    radii[others] = np.linalg.norm((X[others] - target.center) @ target.transform.T, axis=1)
    return radii.reshape(len(BLOCKS), -1).max(axis=1)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from(FAMILIES),
    st.sampled_from([1, 2, 5, 13]),
    st.sampled_from([0, 10, 1e7]),
    st.sampled_from([0.2, 0.6, 1]),
)
@example(0, "gaussian", 2, 0, 1)
def test_no_row_reaches_past_its_blocks_bound(each_kernel, seed, family, d, offset, share):
    rng = np.random.default_rng(seed)
    X = draw(family, 1200, d, rng) @ (np.eye(d) + rng.random((d, d))) + offset
    X *= 10.0 ** rng.integers(-6, 6, d)
    source, target = (frame(X[rng.choice(len(X), 6 * d + 9)], False) for _ in range(2))
    floor = float(np.quantile(source.measure(X)[0], rng.choice([0, 0.3, 0.8])))
    X[rng.integers(1200, size=40)] = X[rng.integers(1200, size=40)]
    for odd, count in (np.nan, 5), (np.inf, 5), (1e60, rng.choice([0, 3, 50])):
        X[rng.integers(1200, size=count), rng.integers(d)] = odd * rng.uniform(1, 2, count)
    summary = sketched(X, source, SketchPlan(floor, share))
    true = farthest_not_kept(X, summary, target)
    for limit in np.quantile(true, [0, 0.5, 1]) * [1.001, 1.02, 1.2]:
        bounds = screen_sketch(summary, BLOCKS, target, limit)
        assert (true <= bounds).all()
        assert (np.isinf(bounds) | (bounds <= limit)).all()


def test_the_bound_holds_where_every_value_is_rounded_inwards(each_kernel):
    """Each row lies along the target's longest stretch, nearly half a step past its codes."""
    d = 50
    X = np.c_[np.full(12, 127.0), np.repeat(np.arange(100, 112)[:, None] + 0.499, d - 1, axis=1)]
    source = Metric(np.zeros(d), np.eye(d), np.empty((0, d)))
    target = replace(source, transform=np.eye(d) + 3 / d)
    X = np.stack([X, np.full(X.shape, 1e4)], axis=1).reshape(-1, d)
    summary = replace(sketched(X, source, SketchPlan(0.0, 1), keep=1), cutoff=1e6)
    true = farthest_not_kept(X, summary, target)
    for block in BLOCKS:
        assert np.isinf(screen_sketch(summary, BLOCKS[[block]], target, true[block] * (1 - 1e-9)))
        assert np.isfinite(screen_sketch(summary, BLOCKS[[block]], target, true[block] * 1.001))


def test_a_block_stays_unproven_if_its_floor_rose_past_a_row_outside(each_kernel):
    X = np.random.default_rng(0).random((1200, 2)) * [0.01, 1]
    X[:100, 1] += 5  # these take the first block's share of the sketch
    X[0] = 2, 0
    source = Metric(np.zeros(2), np.eye(2), np.empty((0, 2)))
    summary = sketched(X, source, SketchPlan(0.0, 0.5), keep=1)
    bounds = screen_sketch(summary, BLOCKS, replace(source, transform=np.diag([10.0, 1])), 10)
    assert np.isfinite(bounds).tolist() == [False] + [True] * 11


def gaussian():
    X = np.random.default_rng(0).standard_normal((12_000, 30))
    return X, frame(X[:2000], False), frame(X[2000:2200], False)


def test_the_sketch_proves_within_two_percent_what_the_ball_cannot(each_kernel):
    X, source, target = gaussian()
    summary = sketched(X, source, SketchPlan(0.0, 1))
    limit = 1.02 * farthest_not_kept(X, summary, target).max()
    assert (screen([summary], target, limit) > limit).all()
    assert (screen_sketch(summary, BLOCKS, target, limit) <= limit).all()


def test_a_tile_with_too_many_rows_keeps_its_farthest(each_kernel):
    X, source, _ = gaussian()
    summary = sketched(X, source, SketchPlan(0.0, 0.25))
    assert [tile.block for tile in summary.sketch] == BLOCKS.tolist()
    for tile, rows in zip(summary.sketch, np.split(X, len(BLOCKS)), strict=True):
        assert tile.rows.codes.shape == (250, 30)
        assert tile.floor == pytest.approx(np.sort(source.measure(rows)[0])[-251], rel=1e-4)


def test_a_sketch_outside_the_heap_is_the_same(monkeypatch):
    X, source, _ = gaussian()
    usual = sketched(X, source, SketchPlan(0.0, 0.25))
    monkeypatch.setattr("mvce.scan.sketch._MAPPED_FROM", 1)
    np.testing.assert_equal(sketched(X, source, SketchPlan(0.0, 0.25)).sketch, usual.sketch)


def test_a_sketch_proves_nothing_of_a_flat_and_does_not_outlive_its_listing():
    X, source, target = gaussian()
    summary = sketched(X, source, SketchPlan(0.0, 1))
    flat = Metric(target.center, target.transform[1:], target.transform[:1])
    assert np.isinf(screen_sketch(summary, BLOCKS, flat, 1e9)).all()
    moved = summary.moved(Move(1000 * BLOCKS, BLOCKS[::-1], 1000 * (BLOCKS[::-1] - BLOCKS)))
    assert np.isinf(screen_sketch(moved, BLOCKS, target, 1e9)).all()
