import warnings

import numpy as np
import pytest

pytest.importorskip("sklearn")

from scipy.stats import chi2
from sklearn.covariance import EllipticEnvelope, EmpiricalCovariance
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.utils.estimator_checks import check_estimator

import mvce
from mvce.sklearn import CoveringEllipsoid
from tests.support import shared


@pytest.fixture
def planted():
    X = np.random.default_rng(0).standard_normal((400, 3)) @ [[2, 1, 0], [0, 1, 0], [0, 0, 3]]
    X[:20, 1] += 25
    return X, np.where(np.arange(400) < 20, -1, 1)


def test_it_passes_scikit_learns_checks():
    outcomes = check_estimator(CoveringEllipsoid(), on_skip=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 40


def test_it_stands_in_for_elliptic_envelope(planted):
    X, labels = planted
    theirs = EllipticEnvelope(contamination=0.05, random_state=0)
    ours = CoveringEllipsoid(**theirs.get_params()).fit(X)
    assert ours.get_params() == {**theirs.fit(X).get_params(), "reweight": True}
    assert ours.score(X, labels) == theirs.score(X, labels) == 1
    np.testing.assert_array_equal(ours.support_, labels == 1)
    assert np.median(ours.dist_) == pytest.approx(np.median(theirs.dist_), rel=0.2)
    offsets = X - ours.location_
    np.testing.assert_allclose(ours.dist_, np.sum(offsets @ ours.precision_ * offsets, axis=1))
    np.testing.assert_allclose(ours.precision_ @ ours.covariance_, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(ours.decision_function(X), -ours.mahalanobis(X) - ours.offset_)


def test_the_ellipsoid_keeps_the_names_of_a_tables_columns(planted):
    table = pytest.importorskip("pandas").DataFrame(planted[0], columns=["a", "b", "c"])
    detector = CoveringEllipsoid(contamination=0.05).fit(table)
    check = mvce.check(detector.result_, table[["c", "a", "b"]])
    assert (check.outside, check.worst[0]["columns"][0]) == (20, "b")


def test_without_contamination_every_training_row_is_an_inlier(planted):
    detector = CoveringEllipsoid(contamination=0).fit(planted[0])
    assert (detector.predict(planted[0]) == 1).all()
    assert detector.predict([[0, 100, 0]]).tolist() == [-1]


def test_flat_data_gives_finite_scores_and_flags_rows_off_the_flat(planted):
    X = planted[0] * [1, 1, 0]
    detector = CoveringEllipsoid(contamination=0.05).fit(X)
    new = [[0, 0, 0], [0, 0, 1e-3], [0, 0, 1e300]]
    assert detector.predict(new).tolist() == [1, -1, -1]
    assert np.isfinite(detector.score_samples(new)).all()


@pytest.mark.parametrize(
    "wrong",
    [
        {"contamination": 0.6},
        {"contamination": "auto"},
        {"support_fraction": 0},
        {"random_state": -1},
        {"assume_centered": "yes"},
        {"reweight": None},
    ],
)
def test_a_wrong_parameter_is_named(planted, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        CoveringEllipsoid(**wrong).fit(planted[0])


def test_new_clean_rows_are_flagged_at_about_the_contamination():
    rng = np.random.default_rng(0)
    detector = CoveringEllipsoid(contamination=0.01).fit(rng.standard_normal((1000, 20)))
    assert 0.003 < np.mean(detector.predict(rng.standard_normal((20_000, 20))) < 0) < 0.03


def test_a_cluster_larger_than_the_contamination_still_ranks_last(planted):
    X = planted[0]
    X[:90] = X[:90] * 0.1 + [0, 30, 0]
    scores = CoveringEllipsoid().fit(X).score_samples(X)
    assert scores[:90].max() < scores[90:].min()


def test_without_reweighting_the_ellipsoid_scores(planted):
    X = planted[0]
    plain, usual = (CoveringEllipsoid(reweight=reweight).fit(X) for reweight in (False, True))
    ellipsoid = mvce.fit(X, trim=40).ellipsoid
    for detector in plain, usual:
        np.testing.assert_array_equal(detector.ellipsoid_.transform, ellipsoid.transform)
    square = ellipsoid.distance(X) ** 2
    np.testing.assert_allclose(plain.dist_, square * chi2.median(3) / np.median(square), rtol=1e-6)
    np.testing.assert_array_equal(plain.location_, ellipsoid.center)


@pytest.mark.parametrize("centered", [False, True])
def test_with_a_support_fraction_the_covered_rows_are_the_central_ones(planted, centered):
    detector = CoveringEllipsoid(support_fraction=0.9, assume_centered=centered).fit(planted[0])
    theirs = EmpiricalCovariance(assume_centered=centered).fit(planted[0][detector.support_])
    np.testing.assert_allclose(detector.location_, theirs.location_, atol=1e-12)
    scale = detector.covariance_.trace() / theirs.covariance_.trace()
    np.testing.assert_allclose(detector.covariance_, scale * theirs.covariance_)


def test_a_category_that_the_ellipsoid_covers_is_not_off_the_flat(planted):
    X = np.column_stack([planted[0], np.arange(400) % 7 == 0])
    detector = CoveringEllipsoid(contamination=0.05).fit(X)
    assert detector.predict([[0, 0, 0, 1], [0, 0, 0, 0], [0, 25, 0, 0]]).tolist() == [1, 1, -1]


def test_it_ranks_public_outliers_better_than_its_peers():
    models = CoveringEllipsoid(), EllipticEnvelope(random_state=0), IsolationForest(random_state=0)
    areas = []
    for path in sorted((shared() / "data" / "outliers").glob("*.npz")):
        with np.load(path) as data:
            X, y = data["X"], data["y"]
        size = min(len(X) // 2, 500)  # beyond which EllipticEnvelope is slow
        old, new, _, truth = train_test_split(X, y, train_size=size, stratify=y, random_state=0)
        with warnings.catch_warnings(action="ignore"):
            areas.append([roc_auc_score(truth, -m.fit(old).score_samples(new)) for m in models])
    assert len(areas) == 6 and np.mean(areas, axis=0).argmax() == 0
