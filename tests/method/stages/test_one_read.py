"""Light tails in many columns take one read, and the same answer comes when the sketch fails."""

from dataclasses import replace

import numpy as np
import pytest

import mvce
from mvce.api.synthetic import draw
from mvce.method.stages import score
from mvce.numerics.linalg import kernel
from mvce.pipeline.store import codec
from mvce.scan.budget import Budget
from mvce.scan.sketch_forecast import Forecast
from tests.method.stages.lake import refresh
from tests.support import verify, write_parquet

ROWS, DIMS, BLOCKS = 120_000, 30, 20


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    return draw("gaussian", ROWS, DIMS, rng) @ (np.eye(DIMS) + rng.random((DIMS, DIMS))) + 50


def fitted(X, persistent=False, **options):
    """A verified result's reads, and its state."""
    result, state, _ = refresh(dict(enumerate(np.split(X, BLOCKS))), None, persistent, **options)
    assert result.status == "optimal"
    verify(result, X)
    return result.work["rows_read"] / len(X), state


def sketched_rows(state):
    return sum(len(tile.rows.codes) for tile in state.summaries[0].sketch)


@pytest.mark.parametrize("name", kernel.AVAILABLE)
def test_files_with_gaps_and_copies_are_read_once(X, name, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel, "NAME", name)
    X = np.vstack([X, X[:5000]])
    X[::997, 3] = np.nan
    settings = {"row_group_size": len(X) // BLOCKS, "use_dictionary": False, "compression": "none"}
    result = mvce.fit(write_parquet(tmp_path / "x.parquet", X, **settings))
    assert result.status == "optimal"
    assert result.work["rows_read"] <= 1.1 * len(X)
    verify(result, X)


def test_a_row_outside_that_only_the_sketch_has_costs_its_block_alone(X):
    """It lies along the optimum's shortest axis, and so has an ordinary leverage."""
    _, state = fitted(X)
    ellipsoid, first = state.ellipsoid, state.summaries[0]
    axis = first.metric.span @ np.linalg.svd(ellipsoid.transform @ first.metric.span)[2][0]
    X = X.copy()
    X[-1] = ellipsoid.center + 1.001 * axis / np.linalg.norm(ellipsoid.transform @ axis)
    reads, state = fitted(X)
    assert ROWS - 1 not in state.summaries[0].kept.ids
    assert ROWS - 1 in state.support.rows.ids
    assert 1 + 1 / BLOCKS < reads < 1 + 3 / BLOCKS


def test_a_sketch_that_is_too_small_falls_back_on_the_second_read(X, monkeypatch):
    def too_hopeful(*given, forecast=score.forecast):
        expected = forecast(*given)
        return replace(expected, plan=expected.plan._replace(share=0.06), needed=0.01)

    monkeypatch.setattr(score, "forecast", too_hopeful)
    reads, state = fitted(X)
    assert 0 < sketched_rows(state) <= 0.06 * ROWS
    assert 2 < reads < 2.1


def test_the_sketch_keeps_to_its_room_with_a_larger_pilot_or_is_not_made(X, monkeypatch):
    monkeypatch.setattr(Budget, "sketched", lambda *_: ROWS // 3)
    monkeypatch.setattr(Forecast, "is_close", True)
    reads, state = fitted(X)
    assert 0 < sketched_rows(state) <= ROWS // 3
    assert 1.05 < reads < 1.1  # the two pilots
    monkeypatch.setattr(Budget, "sketched", lambda *_: ROWS // 100)
    assert not sketched_rows(fitted(X)[1])


def test_the_room_is_a_share_of_the_free_memory_less_what_large_blocks_take():
    budget = Budget(460 * 2**20, 100)
    assert budget.sketched(block_rows=1000) == 90 * 2**20 // 108
    assert budget.sketched(block_rows=60_000) < budget.sketched(block_rows=1000)
    assert budget.sketched(block_rows=90_000) == 0


@pytest.mark.parametrize(("family", "dims"), [("gaussian", 10), ("lognormal", 30), ("cauchy", 30)])
def test_few_columns_and_heavy_tails_get_no_sketch(family, dims):
    assert not sketched_rows(fitted(draw(family, ROWS, dims, np.random.default_rng(0)))[1])


def test_a_run_that_will_be_refreshed_reads_again_for_its_summary(X):
    _, state = fitted(X, persistent=True)
    assert not sketched_rows(state)
    assert len(state.summaries[1].blocks) == BLOCKS


def test_the_sketch_is_not_stored(X, tmp_path):
    _, state = fitted(X)
    codec.pack(state, "key").write(tmp_path / "state.npz")
    assert sketched_rows(state)
    assert not sketched_rows(codec.read(tmp_path / "state.npz", "key")[0])
