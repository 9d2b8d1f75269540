import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mvce
from mvce.api.synthetic import draw
from mvce.base.options import Options
from mvce.method.trim.choice import choose_outliers
from mvce.pipeline.store import codec
from mvce.scan.scanner import Scanner
from mvce.sources.opening import open_dataset
from mvce.sources.transforms.mask import masked
from tests.support import verify, write_parquet

N, D = 20_000, 5


def gaussian(rows=N, dims=D, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, dims))


def trimmed(X, amount, **options):
    """Fit, hold the counts to what `check` finds, and return the result and the rows left out."""
    result = mvce.fit(X, trim=amount, **options)
    complete = np.isfinite(X).all(axis=1)
    outside = complete & ~result.ellipsoid.contains(X)
    assert result.rows_trimmed == outside.sum() == mvce.check(result, X).outside
    assert result.rows_skipped == (~complete).sum()
    assert result.rows + result.rows_trimmed + result.rows_skipped == len(X)
    assert result.status == "optimal"
    return result, np.flatnonzero(outside)


def sentinels(X):
    X[:200, 1] = -999
    return 200


def overflowing_sentinels(X):
    X[:100], X[100:150, 0], X[150:200, 2] = 1e30, -1.7e308, 1.7e308
    return 200


def tight_far_cluster(X):
    X[:6000] = X[:6000] * 0.01 + [30, 0, 0, 0, 0]
    return 6000


def cluster_within_every_column_range(X):
    X[:2000, 0] += 30
    X[:] = X * [1e-3, 1, 1, 1, 1] @ np.linalg.qr(gaussian(D))[0]
    return 2000


def cluster_behind_sentinels(X):
    X[:50], X[50:400] = 1e9, X[50:400] * 0.1 + 8
    return 400


def column_of_flags(X):
    X[:, 0], X[:200, 1] = X[:, 0] > 1.3, 15
    return 200


def flags_too_rare_for_the_sample(X):
    X[:, 0], X[-5:, 0], X[:3, 1] = 0, 1, 15
    return 3


def flags_that_would_fit_the_allowance(X):
    X[:, :3], X[:200, 3] = X[:, :3] > 2.5, -999
    return 200


def constant_column(X):
    X[:, 0], X[:2, 0] = 7, -999
    return 2


def flat_data(X):
    X[:, 0] = X[:, 1] + X[:, 2]
    X[:2, 0] += 0.01
    return 2


def sorted_data(X):
    X[:] = X[np.argsort(X[:, 0])]
    X[:1000, 1] = 40
    return 1000


def heavy_tails(X):
    X[:] = draw("cauchy", N, D, np.random.default_rng(1))
    X[:3, 1] = -1e9
    return 3


@pytest.mark.parametrize(
    "plant",
    [
        sentinels,
        overflowing_sentinels,
        tight_far_cluster,
        cluster_within_every_column_range,
        cluster_behind_sentinels,
        column_of_flags,
        flags_too_rare_for_the_sample,
        flags_that_would_fit_the_allowance,
        constant_column,
        flat_data,
        sorted_data,
        heavy_tails,
    ],
)
def test_planted_outliers_are_the_rows_left_out(plant):
    X = gaussian()
    planted = plant(X)
    result, outside = trimmed(X, planted)
    assert outside.tolist() == list(range(planted))
    clean = mvce.fit(X[planted:])
    assert result.rank == clean.rank
    assert result.log_volume == pytest.approx(clean.log_volume, abs=1e-6)


def test_a_group_too_large_to_leave_out_does_not_use_up_the_allowance():
    X = gaussian()
    X[:10, 1], X[10:60, 0] = 20, X[10:60, 0] + 1e6
    assert trimmed(X, 10)[1].tolist() == list(range(10))


@pytest.mark.parametrize("centered", [False, True])
def test_the_checker_accepts_the_proof_for_the_rows_kept(centered):
    X = draw("lognormal", 5000, 4, np.random.default_rng(0)).copy()
    result, outside = trimmed(X, "2%", centered=centered)
    assert 80 <= len(outside) <= 100
    X[outside] = np.nan
    verify(result, X)


def test_ties_do_not_exceed_the_allowance():
    X = gaussian(1000, 2)
    X[:20] = 50
    assert len(trimmed(X, 19)[1]) <= 19
    assert trimmed(X, 20)[1].tolist() == list(range(20))
    cube = np.tile([[0.0, 0], [0, 1], [1, 0], [1, 1]], (50, 1))
    assert not len(trimmed(cube, 30)[1])


def test_incomplete_rows_are_told_apart_and_a_share_is_of_the_complete_ones():
    X = gaussian(40_000, 3)
    X[4000:, 1], X[4000:4007, 0], X[:100, 2] = np.nan, np.inf, 1e3 + X[:100, 2] * 10
    result, outside = trimmed(X, "2.5%")
    assert outside.tolist() == list(range(100))
    assert result.missing == {"x0": 7, "x1": 36_000}
    assert trimmed(gaussian(100), 3)[0].missing == {}


def test_an_allowance_whose_ids_exceed_the_budget_is_used_nearly_whole():
    X = gaussian(1_300_000, 1)
    options = Options(trim="45%", memory="256MiB")
    scanner = Scanner(open_dataset(X, options), options.memory)
    outliers = choose_outliers(scanner, options)
    assert scanner.rows_read == 3 * len(X)  # the third pass counts, in place of holding ids
    assert outliers.rows == 585_000 and outliers.values is None
    assert outliers.bitmaps.nbytes < len(X) / 7
    result, outside = trimmed(X, "45%", memory="256MiB")
    assert len(outside) == 585_000
    assert result.ellipsoid.radii[0] == pytest.approx(0.7554, abs=0.005)  # the normal quantile


def test_a_share_of_too_few_rows_trims_none_and_all_rows_are_refused():
    X = gaussian(50)
    trimmed, whole = mvce.fit(X, trim="1%"), mvce.fit(X)
    assert (trimmed.rows, trimmed.rows_trimmed) == (50, 0)
    assert trimmed.log_volume == pytest.approx(whole.log_volume, rel=0, abs=1e-9)
    with pytest.raises(mvce.InputError, match="leaves none of the 50 complete rows"):
        mvce.fit(X, trim=50)
    with pytest.raises(mvce.InputError, match="no complete row"):
        mvce.fit([[1, np.nan], [np.nan, 1]], trim=1)


@given(st.integers(2, 40), st.integers(1, 5), st.integers(0, 2**32), st.booleans())
def test_any_small_data_keeps_the_counts(rows, dims, seed, centered):
    rng = np.random.default_rng(seed)
    X = rng.choice([0, 0, 1, 1, -2, 0.3, 1e4], (rows, dims)) * 10.0 ** rng.integers(-9, 9, dims)
    allowance = int(rng.integers(1, rows))
    result = mvce.fit(X, trim=allowance, centered=centered)
    assert result.rows_trimmed == mvce.check(result, X).outside <= allowance
    assert (result.rows + result.rows_trimmed, result.rows_skipped) == (rows, 0)


@pytest.fixture
def lake(tmp_path):
    X = gaussian(3000, 3)
    X[1003], X[2500] = 90, 30
    for part in range(3):
        write_parquet(tmp_path / f"lake/{part}.parquet", X[part * 1000 : part * 1000 + 1000])
    options = Options(trim=2)
    dataset = open_dataset(tmp_path / "lake", options, tmp_path / "staging")
    return Scanner(dataset, options.memory), options


def hidden(dataset, block, budget=2**20):
    return np.flatnonzero(np.isnan(np.hstack(list(dataset.read(block, budget)))[0])).tolist()


def test_a_block_key_changes_exactly_where_the_mask_does(lake):
    scanner, options = lake
    keys = [
        [
            block.key
            for block in masked(
                scanner.dataset, choose_outliers(scanner, replace(options, trim=amount))
            ).blocks
        ]
        for amount in (0, 1, 2)
    ]
    assert [len(set(block)) for block in zip(*keys, strict=True)] == [1, 2, 2]
    assert keys[1][1] == keys[2][1] and keys[0][2] == keys[1][2]


def test_the_mask_outlasts_the_cache_a_shard_and_any_size_of_tile(lake, tmp_path):
    scanner, options = lake
    codec.pack(choose_outliers(scanner, options), "key").write(tmp_path / "entry")
    dataset = masked(scanner.dataset, codec.read(tmp_path / "entry", "key")[0])
    assert [hidden(dataset, block) for block in range(3)] == [[], [3], [500]]
    shard = pickle.loads(pickle.dumps(dataset.shard([2])))
    assert hidden(shard, 2, budget=96 * 13) == [500]
    assert hidden(scanner.dataset, 2) == []
