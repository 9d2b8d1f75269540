import numpy as np
import pytest

pytest.importorskip("sklearn")

from sklearn.covariance import EllipticEnvelope
from sklearn.utils.estimator_checks import check_estimator

import mvce
from mvce.sklearn import CoveringEllipsoid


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
    assert ours.get_params() == theirs.fit(X).get_params()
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
    ],
)
def test_a_wrong_parameter_is_named(planted, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        CoveringEllipsoid(**wrong).fit(planted[0])
