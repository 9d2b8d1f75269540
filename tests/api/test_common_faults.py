"""Kinds of fault that users of other ellipsoid tools report."""

import itertools
import math

import numpy as np
import pytest

import mvce
from tests.support import verify


def test_a_small_solid_far_from_the_origin_is_not_flat():
    half = 2.0**-10  # a millimetre, on Earth-centred coordinates in metres
    corners = np.array(list(itertools.product([-half, half], repeat=3)))
    X = corners + np.array([4_100_000, 600_000, 4_800_000])
    result = mvce.fit(X)
    assert result.rank == 3
    np.testing.assert_allclose(result.ellipsoid.radii, half * math.sqrt(3), rtol=1e-6)
    verify(result, X)


def test_a_gps_track_with_collinear_boundary_points():
    leg = np.linspace(0, 1, 400)[:, None]
    corners = np.array([[0, 0], [3, 1], [1, 2], [0, 0]]) * 1e-3 + [151.2093, -33.8688]
    X = np.vstack([a + leg * (b - a) for a, b in itertools.pairwise(corners)])
    result = mvce.fit(np.repeat(X, 3, axis=0))
    area = 2.5e-6 * 4 * math.pi / math.sqrt(27)  # the Steiner ellipse of the triangle
    assert result.log_volume == pytest.approx(math.log(area), abs=1e-7)
    assert len(result.support) == 3


def test_a_straight_track_is_a_segment():
    X = [151.2093, -33.8688] + np.linspace(0, 1, 500)[:, None] * [3e-3, 4e-3]
    result = mvce.fit(X)
    assert result.rank == 1
    assert result.ellipsoid.radii == pytest.approx([2.5e-3])
    assert not result.ellipsoid.contains(X[250] + [1e-6, 0])
    verify(result, X)


def test_fewer_points_than_dimensions():
    result = mvce.fit(np.eye(3, 50))
    assert result.rank == 2
    assert result.ellipsoid.radii == pytest.approx([math.sqrt(2 / 3)] * 2)


@pytest.mark.parametrize("seed", range(20))
def test_input_points_never_test_as_outside(tmp_path, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((50, 4)) @ rng.lognormal(0, 3, (4, 4)) + rng.lognormal(0, 6, 4)
    (tmp_path / "e.json").write_text(mvce.fit(X, tol=10.0 ** -rng.integers(2, 13)).to_json())
    stored = mvce.load(tmp_path / "e.json")
    assert stored.ellipsoid.contains(X).all()
    assert all(np.linalg.norm(stored.transform @ (x - stored.center)) <= 1 for x in X)


def test_axes_and_radii_are_not_mirrored_transposed_or_inverted():
    axes = np.linalg.qr(np.random.default_rng(3).standard_normal((3, 3)))[0]
    tips = axes * np.array([[5], [2], [0.5]])
    ellipsoid = mvce.fit(np.vstack([tips, -tips]) + np.array([1, 2, 3])).ellipsoid
    np.testing.assert_allclose(ellipsoid.radii, [5, 2, 0.5], rtol=1e-7)
    np.testing.assert_allclose(np.abs(ellipsoid.axes @ axes.T), np.eye(3), atol=1e-6)


def test_a_rank_deficient_design_is_not_taken_for_the_best():
    """The rows of most leverage span only a plane. The design must leave it."""
    rng = np.random.default_rng(0)
    X = np.vstack([rng.standard_normal((30, 3)) * [1e3, 1e3, 0], rng.choice([-1, 1], (20_000, 3))])
    result = mvce.fit(X, centered=True, scores="exact", sample_size=10, repair=False)
    assert result.rank == np.linalg.matrix_rank(X[[row["row"] for row in result.support]]) == 3
    assert result.sample["rows"] == 11
    verify(result, X, gap=np.inf)
