import numpy as np
import pytest

from mvce.base.options import Options
from mvce.method.leverage.draw import Draw, draw_pool
from mvce.numerics.linalg.metric import Metric
from mvce.scan.scanner import Scanner, Tile
from mvce.sources.memory.arrays import ArrayDataset
from tests.method.leverage.cases import family

UNIT = Metric(np.zeros(1), np.eye(1), np.empty((0, 1)))


def drawn(job, X, pieces=1):
    starts = range(0, len(X), -(-len(X) // pieces))
    return job.reduce(job.map([Tile(0, at, X[at : at + starts.step].T)]) for at in starts).rows


@pytest.mark.parametrize(("metric", "shares"), [(None, [1, 1, 1]), (UNIT, [1, 4, 9])])
def test_rows_are_drawn_in_proportion_to_their_weights(metric, shares):
    X = np.tile([1.0, 2.0, 3.0], 40_000)[:, None]
    rows = drawn(Draw(metric, 14_000, seed=0, centered=True), X, pieces=7)
    assert len(set(rows.ids)) == 14_000
    assert np.array_equal(rows.values, X[rows.ids])
    expected = 14_000 * np.array(shares) / sum(shares)
    assert np.bincount(rows.ids % 3) == pytest.approx(expected, rel=0.08)


def test_a_draw_depends_on_the_seed_and_not_on_the_blocks():
    X = family("lognormal", 5_000, 1)
    whole, split, other = (
        drawn(Draw(UNIT, 100, seed), X, pieces).ids for seed, pieces in ((1, 1), (1, 37), (2, 1))
    )
    assert np.array_equal(whole, split)
    assert not np.array_equal(whole, other)


def test_incomplete_rows_are_never_drawn():
    X = np.array([[1.0], [np.nan], [0.0], [np.inf]])
    for metric in None, UNIT:
        assert drawn(Draw(metric, 3, seed=0, centered=True), X).ids.tolist() == [0, 2]


def test_a_pool_stands_for_all_rows_even_under_a_misleading_metric():
    X = family("lognormal", 100_000, 1)
    scanner = Scanner(ArrayDataset(X, Options()), 2**30)
    all_off_the_flat = Metric(np.zeros(1), np.empty((0, 1)), np.eye(1))
    for metric in UNIT, all_off_the_flat:
        rows, counts = draw_pool(scanner, metric, 8_000, seed=0)
        assert len(rows) <= 8_000
        assert counts.sum() == pytest.approx(len(X), rel=0.05)
        assert counts @ rows.values[:, 0] == pytest.approx(X.sum(), rel=0.05)
