"""Compiled batches of groups give the general path's answer, or leave a group to it."""

import numpy as np
import pytest

from mvce.base.options import Options
from mvce.method.groups.batch import Batch, ellipsoid_around, fits_in
from mvce.method.stages.solve import duality_gap, solve
from mvce.numerics import batch
from mvce.numerics.linalg import kernel
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted
from tests.numerics.solvers.test_working_set import SHAPES as ROUND_SHAPES

needs_compiled = pytest.mark.skipif(not batch.is_compiled(1), reason="nothing was compiled")

SHAPES = {
    **ROUND_SHAPES,
    "one point": lambda X, rng: X * 0 + 3,
    "a constant column": lambda X, rng: np.c_[X[:, :1] * 0 + 0.1, X[:, 1:]],
    "a column of zeros": lambda X, rng: np.c_[X[:, 1:], X[:, 0] * 0],
    "a column that varies by rounding": lambda X, rng: np.c_[X[:, 1:], (X[:, 0] + 9.1) - X[:, 0]],
    "a sum": lambda X, rng: np.c_[X[:, 1:].sum(axis=1) + 5, X[:, 1:]],
    "a rounded sum": lambda X, rng: np.c_[X[:, 1:], X[:, 1:].sum(axis=1).round(3)],
    "a single-precision sum": lambda X, rng: np.c_[X[:, 1:], X[:, 1:].sum(axis=1).astype("f4")],
    "scales far apart": lambda X, rng: X * np.logspace(-30, 30, X.shape[1]),
    "huge": lambda X, rng: X * 1e200,
    "tiny": lambda X, rng: X * 1e-200,
    "far from the origin": lambda X, rng: X + 1e9,
    "a glitch": lambda X, rng: X * np.where(np.arange(len(X)) == 1, 1e4, 1)[:, None],
    "a grid": lambda X, rng: X.round().clip(-1, 1),
    "a walk": lambda X, rng: X.cumsum(axis=0).round(2),
}
ORDINARY = ["gaussian", "skewed", "copies", "a constant column", "a sum", "a walk", "one point"]
SIZES = [4, 8, 36, 400, 1500]


def groups_of(shape, d, sizes=SIZES):
    rng = np.random.default_rng(d)
    parts = [SHAPES[shape](rng.standard_normal((size, d)), rng) for size in sizes]
    return parts, np.vstack(parts), np.cumsum([0, *sizes])


@pytest.mark.parametrize(("d", "centered"), [(1, False), (1, True), (3, True), (7, False)])
@pytest.mark.parametrize("shape", SHAPES)
def test_both_paths_give_one_ellipsoid(shape, d, centered):
    parts, values, bounds = groups_of(shape, d)
    options = Options(centered=centered)
    together = fits_in(
        Batch(Rows(np.arange(len(values)), np.ascontiguousarray(values)), bounds), options
    )
    for X, fit, first in zip(parts, together, bounds[:-1], strict=True):
        ours, support = fit.ellipsoid, fit.support.rows.ids - first
        alone, places = ellipsoid_around(X, options)
        assert alone.same(ours) and set(places) == set(support)
        theirs = solve(Rows(np.arange(len(X)), X), options).metric
        square, off = ours.measure(X)
        assert max(square.max(), off.max()) <= 1
        assert ours.rank == theirs.rank
        assert ours.log_volume == pytest.approx(theirs.log_volume, abs=1e-5)
        assert square[support] == pytest.approx(float(ours.rank > 0), abs=1e-5)
        away = X + X.std(axis=0, where=np.abs(X) < 1e100) if shape != "huge" else X
        assert ours.measure(away)[0] == pytest.approx(theirs.measure(away)[0], rel=1e-2, abs=1e-3)


@needs_compiled
@pytest.mark.parametrize("name", kernel.AVAILABLE[:-1])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_compiled_certificate_holds_and_ordinary_groups_get_one(monkeypatch, shape, name):
    monkeypatch.setattr(kernel, "NAME", name)
    for d, sizes in (5, SIZES), (19, [12, 600]), (38, [300]):
        parts, values, bounds = groups_of(shape, d, sizes)
        fitted = batch.fit_groups(values, bounds, 1e-9, False)
        for group, (X, facts) in enumerate(zip(parts, fitted.facts, strict=True)):
            if (rank := int(facts["rank"])) == batch.ODD:
                assert shape not in ORDINARY or len(X) <= d
                continue
            metric, here = fitted.metric(group, rank), slice(*bounds[group : group + 2])
            square, off = metric.measure(X)
            assert square.max() <= 1 - metric.error() and off.max() <= 0.25
            assert fitted.squares[here] == pytest.approx(square, abs=1e-9)
            weights = fitted.weights[here]
            assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-12)
            gap = duality_gap(metric, Weighted(Rows(np.arange(len(X)), X), weights), False)
            assert gap + rank * metric.error() <= facts["gap"] <= (rank + 1) * 1e-9
            if not np.isnan(facts["log_volume"]):
                assert facts["log_volume"] == pytest.approx(metric.log_volume, abs=1e-9)


@needs_compiled
def test_rows_that_are_not_finite_are_odd_and_wrong_bounds_are_refused():
    values = np.random.default_rng(0).standard_normal((30, 2))
    values[3, 0], values[15, 1] = np.nan, np.inf
    for centered in False, True:
        ranks = batch.fit_groups(values, np.arange(4) * 10, 1e-9, centered).facts["rank"]
        assert ranks.tolist() == [batch.ODD, batch.ODD, 2]
    for bounds in [0, 31], [-1, 5], [5, 5]:
        with pytest.raises(ValueError, match="do not fit"):
            batch.fit_groups(values, np.array(bounds), 1e-9, False)


@needs_compiled
@pytest.mark.parametrize("share", ["0.1%", "1%", "30%"])
@pytest.mark.parametrize("shape", [*ORDINARY, "a rare direction", "a glitch", "heavy tails"])
def test_both_paths_give_the_same_limits(monkeypatch, shape, share):
    _, values, bounds = groups_of(shape, 4, [4, 40, 400, 2000])
    groups = Batch(Rows(np.arange(len(values)), values), bounds)
    options = Options(alarm_at=share, guard=True)
    compiled = fits_in(groups, options, groups.even_folds())
    monkeypatch.setattr(batch, "WIDEST", 0)
    for ours, theirs in zip(compiled, fits_in(groups, options, groups.even_folds()), strict=True):
        assert ours.learning == theirs.learning
        assert ours.alarm_at == pytest.approx(theirs.alarm_at, rel=0.02)
        assert (ours.guard_at or 0) == pytest.approx(theirs.guard_at or 0, rel=0.05)


@pytest.mark.parametrize("name", kernel.AVAILABLE)
def test_rows_are_dealt_to_their_piles_in_order(monkeypatch, name):
    monkeypatch.setattr(kernel, "NAME", name)
    rng = np.random.default_rng(0)
    tile, piles = rng.random((3, 100), "f4"), rng.integers(-1, 5, 100)
    order = np.argsort(piles, kind="stable")[(piles < 0).sum() :]
    places = np.searchsorted(piles[order], np.arange(5))
    ids, out = np.empty(len(order), np.int64), np.empty((len(order), 3))
    for part in slice(0, 40), slice(40, 100):
        batch.deal(tile.T[part], np.arange(100)[part], piles[part], places, ids, out)
    assert np.array_equal(ids, order)
    assert np.array_equal(out, tile.T[order])
    with pytest.raises((ValueError, IndexError)):
        batch.deal(tile.T, np.arange(100), piles, places, ids, out)
