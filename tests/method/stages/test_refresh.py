"""A refresh costs what changed, and gives what a fit from nothing gives."""

import numpy as np
import pytest

import mvce
from mvce.api.synthetic import FAMILIES, draw
from mvce.scan.screening import screen
from tests.method.stages.lake import refresh
from tests.support import verify


def same_as_fresh(result, files):
    X = np.vstack(list(files.values()))
    assert result.status == "optimal"
    assert result.log_volume == pytest.approx(mvce.fit(X).log_volume, abs=1e-7)
    verify(result, X)


@pytest.mark.parametrize("family", FAMILIES)
def test_thirty_appends_of_one_percent_read_at_most_five(family):
    rng = np.random.default_rng(0)
    files = {key: draw(family, 100_000, 20, rng) for key in range(20)}
    result, state, _ = refresh(files)
    for key in range(100, 130):
        before, new = result, draw(family, 20_000, 20, rng)
        if moves := key % 10 == 0:
            new[0] = before.center + 1.5 * (new[0] - before.center) / before.ellipsoid.distance(
                new[0]
            )
        files[key] = new
        result, state, scores = refresh(files, state)
        assert result.work["rows_read"] <= 0.05 * result.rows
        assert scores.new_rows == 20_000
        assert scores.new_rows_outside == np.count_nonzero(~before.ellipsoid.contains(new))
        assert not moves or result.log_volume > before.log_volume + 0.05
    same_as_fresh(result, files)


def test_skewed_data_stays_proven_when_the_new_rows_are_twice_as_large():
    rng = np.random.default_rng(3)
    files = {key: draw("lognormal", 100_000, 20, rng) for key in range(20)}
    before, state, _ = refresh(files)
    files["new"] = 2 * draw("lognormal", 20_000, 20, rng)
    result, *_ = refresh(files, state)
    assert result.log_volume > before.log_volume + 0.1
    assert result.work["rows_read"] == 20_000
    same_as_fresh(result, files)


def test_reordered_blocks_are_not_read():
    files = dict(enumerate(np.random.default_rng(0).standard_normal((8, 20_000, 3))))
    _, state, _ = refresh(files)
    files = dict(reversed(files.items()))
    result, *_ = refresh(files, state)
    assert result.work["rows_read"] == 0
    same_as_fresh(result, files)


@pytest.mark.parametrize("rounded", [False, True])
def test_a_rolling_window_over_drifting_data(rounded):
    rng = np.random.default_rng(0)
    files, state = {}, None
    for hour in range(30):
        X = rng.standard_normal((9000, 3)) + hour / 4
        files[hour] = np.round(X) if rounded else X
        files.pop(hour - 6, None)
        result, state, _ = refresh(files, state)
        same_as_fresh(result, files)


def test_a_copy_is_still_covered_when_the_row_that_stood_for_it_leaves():
    files = dict(enumerate(np.random.default_rng(0).standard_normal((6, 131_072, 2))))
    for key in (1, 4):  # each tile's farthest row is held anyway, so the copies come second
        files[key][:2] = [[50, key], [0, 30]]
    _, state, _ = refresh(files)
    del files[1]
    same_as_fresh(refresh(files, state)[0], files)


def test_the_rank_follows_the_data():
    rng = np.random.default_rng(0)
    files = dict(enumerate(rng.standard_normal((5, 20_000, 3)) * [1, 1, 0]))
    result, state, _ = refresh(files)
    ranks = [result.rank]
    for change in ({**files, "solid": rng.standard_normal((50, 3))}, files):
        result, state, _ = refresh(change, state)
        ranks.append(result.rank)
        same_as_fresh(result, change)
    assert ranks == [2, 3, 2]


def test_a_copy_at_the_old_centre_is_still_covered_when_its_twin_leaves():
    files = {"a": np.array([[-3.0], [0.0]]), "p": np.array([[1.0], [2.0]])}
    _, state, _ = refresh(files)
    files["b"] = np.array([[0.0], [2.0]])
    _, state, _ = refresh(files, state)
    del files["a"]
    same_as_fresh(refresh(files, state)[0], files)


@pytest.mark.parametrize("glitch", [1e6, 1e9, 1e12, 1e15])
@pytest.mark.parametrize("seed", range(4))
def test_every_bound_holds_after_a_file_with_a_glitch_leaves(monkeypatch, seed, glitch):
    """The ellipsoid around the glitch leaves a summary whose centre is far from all other rows."""

    def checked(summaries, target, limit):
        bounds = screen(summaries, target, limit)
        square, off = target.measure(np.vstack(list(files.values())))
        radius = np.where(off > 1, np.inf, np.sqrt(square))
        radius[np.concatenate([summary.kept.ids for summary in summaries])] = 0
        assert (radius.reshape(len(files), -1).max(axis=1) <= bounds * (1 + 1e-12)).all()
        return bounds

    monkeypatch.setattr("mvce.method.stages.certify.screen", checked)
    files = dict(enumerate(np.random.default_rng(seed).random((8, 12_000, 20))))
    files[7][5000, 0] = glitch
    _, state, _ = refresh(files)
    del files[7]
    verify(refresh(files, state)[0], np.vstack(list(files.values())))
