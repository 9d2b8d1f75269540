"""Scans see each row once, and their summaries merge."""

import numpy as np
import pytest

from mvce.numerics.linalg.frame import frame
from mvce.scan.counting import CountComplete, CountOutside
from mvce.scan.farthest import Farthest
from mvce.scan.scanner import Scanner, Together
from tests.method.stages.lake import Lake

X = np.random.default_rng(0).standard_normal((1_200_000, 4))
METRIC = frame(X[:500], centered=False)
SCORES = METRIC.measure(X)[0]


def farthest(keep=100, distinct=False):
    return Farthest(METRIC, keep, 0.0, single=False, distinct=distinct)


@pytest.mark.parametrize("blocks", [1, 7, 2000])
def test_keeps_the_farthest_rows_whatever_the_blocks(blocks):
    seen = []
    lake = Lake(dict(enumerate(np.array_split(X, blocks))))
    scanner = Scanner(lake, 2**30, lambda *step: seen.append(step))
    summary, outside = scanner.run(Together((farthest(), CountOutside(METRIC, 4.0))), "pass")
    assert summary.kept.ids.tolist() == sorted(np.argsort(-SCORES)[:100])
    np.testing.assert_array_equal(summary.kept.values, X[summary.kept.ids])
    assert summary.cutoff == pytest.approx(np.sort(SCORES)[-100])
    assert summary.total.sum() == pytest.approx(SCORES.sum())
    assert outside == np.count_nonzero(SCORES > 16)
    assert scanner.rows_read == summary.complete.sum() == len(X)
    assert seen[-1] == ("pass", len(X), len(X))


def test_summaries_of_shards_merge_to_that_of_the_whole():
    scanner = Scanner(Lake(dict(enumerate(np.split(X, 6)))), 2**30)
    whole = scanner.run(farthest(), "all")
    merged = farthest().reduce(scanner.run(farthest(), "some", s) for s in ([0, 1], [2], [3, 4, 5]))
    np.testing.assert_array_equal(merged.kept.ids, whole.kept.ids)
    np.testing.assert_array_equal(merged.rest, whole.rest)


def test_copies_of_a_row_take_one_place():
    scanner = Scanner(Lake({0: np.tile(X[:64], (64, 1))}), 2**30)
    summary = scanner.run(farthest(10, distinct=True), "all")
    assert len(np.unique(summary.kept.values, axis=0)) == 10
    assert summary.shared.all()


def test_the_complete_rows_are_those_with_every_value_finite():
    X = np.ones((900, 3))
    X[[0, 1, 400, 899], [0, 2, 1, 1]] = np.nan, np.inf, -np.inf, 1e300
    scanner = Scanner(Lake(dict(enumerate(np.split(X, 3)))), 2**30)
    assert scanner.run(CountComplete(), "pass") == 897
    assert scanner.run(CountComplete(), "pass", [2]) == 300
