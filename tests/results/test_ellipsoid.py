"""The ellipsoid's geometry, against closed forms and arithmetic with many more digits."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import mvce
from mvce import Ellipsoid, InputError

SCALES = np.array([1e-9, 1e9, 1.0, 1e-4, 1e5, 1e-9])


def rotation(d, seed=0):
    return stats.special_ortho_group.rvs(d, random_state=seed)


def mixed(n, d, seed=0):
    """Rows whose columns are all correlated."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, d)) @ (np.eye(d) + 0.5 * rng.standard_normal((d, d)))


def fitted(X):
    return mvce.fit(X).ellipsoid


def exact_axes(A):
    """The singular values of an mpmath matrix, and its left singular vectors as rows."""
    U, S, _ = mpmath.svd_r(A)
    return np.array(S.tolist(), float).ravel(), np.array(U.T.tolist(), float)


def awkward_data():
    X = mixed(300, 3)
    a, b, c = X.T
    return {
        "plain": X,
        "scales apart": mixed(300, 6) * SCALES,
        "far from the origin": X + 1e9,
        "dependent": np.column_stack([a, b, a + b, 2 * a]),
        "dependent to single precision": np.column_stack([a, b, a + b]).astype(np.float32),
        "dependent, scales apart": np.column_stack([1e-9 * c, 1e9 * a, 1e9 * b, 1e9 * (a + b)]),
        "constant": np.column_stack([a, np.zeros(300), np.full(300, 0.1), b]),
        "nearly flat": np.column_stack([a, b, a + 1e-6 * c]),
        "two rows": X[:2],
        "one row": X[:1],
    }


@pytest.fixture(scope="module", params=awkward_data())
def awkward(request):
    X = awkward_data()[request.param]
    return X, fitted(X)


def test_axes_and_radii_are_not_mirrored_transposed_or_inverted():
    # A cross-polytope's ellipsoid has its vertices as semi-axes. This rotation is not symmetric.
    axes, radii, center = rotation(3), np.array([7.0, 2.0, 0.25]), np.array([10.0, -20.0, 5.0])
    assert np.abs(np.abs(axes) - np.abs(axes.T)).max() > 0.1
    tips = radii[:, None] * axes
    ellipsoid = fitted(center + np.vstack([tips, -tips]))
    assert ellipsoid.center == pytest.approx(center)
    assert ellipsoid.radii == pytest.approx(radii)
    assert np.abs(ellipsoid.axes @ axes.T) == pytest.approx(np.eye(3), abs=1e-7)
    assert ellipsoid.shape == pytest.approx(3 * axes.T @ np.diag(radii**-2) @ axes)
    assert ellipsoid.log_volume == pytest.approx(math.log(4 / 3 * math.pi * 7 * 2 * 0.25))


def test_an_ellipse_that_rises_to_the_right_has_a_first_axis_that_does():
    ellipsoid = fitted([[4, 3], [-4, -3], [-0.6, 0.8], [0.6, -0.8]])
    assert ellipsoid.radii == pytest.approx([5, 1])
    assert ellipsoid.axes == pytest.approx(np.array([[0.8, 0.6], [-0.6, 0.8]]))
    assert ellipsoid.contains([3.9, 2.9]) and not ellipsoid.contains([3.9, -2.9])


@pytest.mark.parametrize("seed", range(4))
def test_every_radius_is_accurate_with_scales_18_orders_apart(seed):
    ellipsoid = fitted(mixed(200, 6, seed) * np.random.default_rng(seed).permutation(SCALES))
    with mpmath.workdps(80):
        radii, axes = exact_axes(mpmath.matrix(ellipsoid.transform.tolist()) ** -1)
    assert ellipsoid.radii == pytest.approx(radii, rel=1e-11, abs=0)
    assert np.abs(ellipsoid.axes) == pytest.approx(np.abs(axes), abs=1e-11)
    tips = ellipsoid.center + ellipsoid.radii[:, None] * ellipsoid.axes
    assert ellipsoid.distance(tips) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_rounding_of_large_dependent_columns_does_not_hide_a_small_radius(seed):
    Z = mixed(200, 4, seed)
    embed = np.array([[1e9, 0, 0, 0], [0, 1e9, 0, 0], [1e9, -3e9, 0, 0], [0, 0, 1, 0], [0] * 4])
    embed = np.random.default_rng(seed).permutation(np.vstack([embed, [0, 0, 0, 1e-9]]))
    ellipsoid, inner = fitted(Z @ embed.T), fitted(Z)
    with mpmath.workdps(80):
        span = mpmath.matrix(embed.tolist()) * mpmath.matrix(inner.transform.tolist()) ** -1
        radii, _ = exact_axes(span)
    assert ellipsoid.radii == pytest.approx(radii, rel=1e-6, abs=0)
    assert ellipsoid.log_volume == pytest.approx(np.log(math.pi**2 / 2 * radii.prod()), abs=1e-6)


def test_the_axes_are_orthonormal_and_end_on_the_boundary(awkward):
    _, ellipsoid = awkward
    r, radii, axes = ellipsoid.rank, ellipsoid.radii, ellipsoid.axes
    assert radii.shape == (r,) and axes.shape == (r, len(ellipsoid.center))
    assert (np.diff(radii) <= 0).all()
    assert axes @ axes.T == pytest.approx(np.eye(r), abs=1e-12)
    assert ellipsoid.distance(ellipsoid.center + radii[:, None] * axes) == pytest.approx(1, 1e-6)
    ball = math.pi ** (r / 2) / math.gamma(r / 2 + 1)
    assert ellipsoid.log_volume == pytest.approx(math.log(ball * radii.prod()), abs=1e-8)


def test_a_single_point_holds_only_itself():
    point = fitted([[3.0, 0.0]])
    assert (point.rank, point.log_volume) == (0, 0)
    assert point.distance([[3, 0], [3, 1e-30], [3.000001, 0]]).tolist() == [0, np.inf, np.inf]
    assert np.isnan(point.distance([np.nan, 0]))
    assert point.sample(2).tolist() == [[3, 0], [3, 0]]


def test_a_disc_in_space_has_an_area_and_nothing_off_its_plane():
    u, v, normal = rotation(3)
    disc = fitted([3 * u, -3 * u, 2 * v, -2 * v])
    assert disc.radii == pytest.approx([3, 2])
    assert disc.log_volume == pytest.approx(math.log(6 * math.pi))
    assert disc.distance([1.5 * u, 4 * v, 1e-4 * normal]) == pytest.approx([0.5, 2, np.inf])


def test_changing_what_is_returned_leaves_the_ellipsoid_alone():
    ellipsoid = fitted([[-2.0], [2.0]])
    ellipsoid.radii[:] = ellipsoid.axes[:] = 0
    assert (ellipsoid.radii[0], ellipsoid.axes[0, 0]) == pytest.approx((2, 1))


def test_a_projection_has_the_chosen_block_of_the_inverse_shape():
    ellipsoid = fitted(mixed(200, 6) * SCALES)
    chosen = [5, 1, 0]
    shadow = ellipsoid.project(["x5", 1, -6])
    assert shadow.columns == ("x5", "x1", "x0")
    assert shadow.center.tolist() == ellipsoid.center[chosen].tolist()
    A, B = np.linalg.inv(ellipsoid.transform * SCALES), shadow.transform * SCALES[chosen]
    assert np.linalg.inv(B.T @ B) == pytest.approx((A @ A.T)[np.ix_(chosen, chosen)])


def test_every_projection_covers_the_rows_and_has_their_rank(awkward):
    X, ellipsoid = awkward
    d = X.shape[1]
    for chosen in [*itertools.permutations(range(d), 2), *zip(range(d)), tuple(range(d))]:
        shadow = ellipsoid.project(chosen)
        assert shadow.contains(X[:, chosen]).all(), chosen
        assert shadow.rank == mvce.fit(X[:, chosen], tol=0.5).rank, chosen
    assert shadow.log_volume == pytest.approx(ellipsoid.log_volume, abs=1e-5)


def test_the_bounding_box_touches_the_ellipsoid():
    low, high = fitted([[14, 3], [6, -3], [9.4, 0.8], [10.6, -0.8]]).bounding_box()
    reach = np.array([math.hypot(4, 0.6), math.hypot(3, 0.8)])
    center = np.array([10, 0])
    assert (low, high) == (pytest.approx(center - reach), pytest.approx(center + reach))


def test_the_bounding_box_holds_the_rows_and_the_samples(awkward):
    X, ellipsoid = awkward
    low, high = ellipsoid.bounding_box()
    points = np.vstack([X, ellipsoid.sample(20_000 if ellipsoid.rank else 1, seed=0)])
    assert (low <= points.min(axis=0)).all() and (points.max(axis=0) <= high).all()
    assert np.ptp(points, axis=0) == pytest.approx(high - low, rel=0.2, abs=1e-14)


def test_samples_are_uniform_inside(awkward):
    _, ellipsoid = awkward
    points = ellipsoid.sample(4000, seed=1)
    assert points.shape == (4000, len(ellipsoid.center)) and ellipsoid.contains(points).all()
    assert points.tolist() == ellipsoid.sample(4000, seed=1).tolist()
    if r := ellipsoid.rank:
        assert stats.kstest(ellipsoid.distance(points) ** r, "uniform").pvalue > 1e-3
        ball = (points - ellipsoid.center) @ ellipsoid.transform.T
        assert ball.T @ ball / 4000 == pytest.approx(np.eye(r) / (r + 2), abs=0.02)


def test_rounding_takes_no_sample_out_of_a_thin_ellipsoid_far_away():
    ellipsoid = fitted(1e9 + mixed(50, 2) * [1, 3e-6] @ rotation(2))
    assert ellipsoid.rank == 2 and ellipsoid.contains(ellipsoid.sample(2000, seed=0)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.project(["hieght"]), "no column 'hieght'. Did you mean 'height'"),
        (lambda e: e.project([0, 3]), "no column 3"),
        (lambda e: e.project([True, False]), "no column True"),
        (lambda e: e.project(["width", 0]), "each only once"),
        (lambda e: e.project([]), "at least one"),
        (lambda e: e.sample(-1), "whole number"),
        (lambda e: e.sample(2.5), "whole number"),
        (lambda e: e.plot(columns=[0, 1, 2]), "one column or two"),
        (lambda e: e.plot(["width", "depth"]), "Give columns as columns="),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    ball = Ellipsoid(
        center=np.zeros(3),
        transform=np.eye(3),
        flat=np.empty((0, 3)),
        columns=("width", "height", "depth"),
    )
    with pytest.raises(InputError, match=message):
        call(ball)
