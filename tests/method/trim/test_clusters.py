"""Clusters of outliers that are large enough to mask themselves."""

import numpy as np
import pytest

import mvce
from mvce.method.trim.clusters import find_cluster
from mvce.numerics.linalg.frame import coordinates, frame


def planted(rows, dims, sizes, spread=0.1, seed=0):
    """Clusters open the rows, twice as far out as any other row. No column shows them."""
    rng = np.random.default_rng(seed)
    X, at = rng.standard_normal((rows, dims)), 0
    for axis, size in enumerate(sizes):
        X[at : at + size] *= spread
        X[at : at + size, axis] += 2 * (np.sqrt(dims) + 3)
        at += size
    X[:, : len(sizes)] /= 100
    return X @ np.linalg.qr(rng.standard_normal((dims, dims)))[0]


def left_out(X, allowance, **options):
    return np.flatnonzero(~mvce.fit(X, trim=allowance, **options).ellipsoid.contains(X)).tolist()


@pytest.mark.parametrize("spread", [0, 0.1])
@pytest.mark.parametrize(
    ("rows", "dims", "size"),
    [(20, 5, 4), (100, 20, 20), (400, 20, 120), (400, 20, 180), (400, 50, 80), (30_000, 10, 9000)],
)
def test_a_cluster_as_large_as_the_allowance_is_left_out(rows, dims, size, spread):
    assert left_out(planted(rows, dims, [size], spread), size) == list(range(size))


def test_a_cluster_is_left_out_about_a_fixed_centre():
    assert left_out(planted(400, 20, [120]), 120, centered=True) == list(range(120))


def test_two_clusters_share_the_allowance():
    assert left_out(planted(400, 20, [70, 60]), 130) == list(range(130))


def test_a_cluster_shares_the_allowance_with_scattered_rows_and_sentinels():
    X = planted(400, 20, [100])
    X[100:110] *= 8
    X[110:120, 3] = -1e30
    assert left_out(X, 120) == list(range(120))


def test_sentinels_go_before_a_cluster():
    X = planted(400, 5, [80])
    X[-80:, 3] = -999
    assert left_out(X, 80) == list(range(320, 400))


@pytest.mark.parametrize(("rows", "dims"), [(20, 5), (30, 20), (200, 1), (400, 20)])
def test_gaussian_rows_seldom_show_a_cluster(rows, dims):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((20, rows, dims))
    found = [find_cluster(coordinates(frame(X, False), X), rows // 3, rng) for X in samples]
    assert sum(gap is not None for gap in found) <= 1
