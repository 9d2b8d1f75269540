"""The ellipsoid as a scikit-learn outlier detector."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from mvce.arrays import Floats, Ints
from mvce.ellipsoid import metric_of
from mvce.errors import InputError
from mvce.fitting import fit

try:
    from sklearn.base import BaseEstimator, OutlierMixin
    from sklearn.metrics import accuracy_score
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as why:
    raise ImportError(
        "mvce.sklearn needs scikit-learn 1.6 or later: pip install 'mvce[sklearn]'"
    ) from why

__all__ = ["CoveringEllipsoid"]

_FAR = 1e150  # a squared radius is cut off here, so that scores stay finite


class CoveringEllipsoid(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """Detect outliers with the smallest ellipsoid around all but a share of the training rows.

    It stands in for `sklearn.covariance.EllipticEnvelope`, with its methods and their meanings.

    Args:
        contamination: the share of outliers in the training rows, in [0, 0.5]. With 0, every
            training row is an inlier.
        assume_centered: whether to fix the centre at the origin.
        store_precision: whether to set `precision_`.
        support_fraction: the share of rows that the ellipsoid must cover, in (0, 1]
            (default: 1 − contamination).
        random_state: a seed or a `RandomState`. None is the seed 0, so that fits repeat.

    Attributes:
        result_: the `mvce.Result`, with its proof.
        ellipsoid_: its `mvce.Ellipsoid`.
        location_: the centre, of shape (d,).
        covariance_: the ellipsoid's shape, (d, d), scaled so that the median of `dist_` is that
            of Gaussian rows.
        precision_: its inverse on the data's flat, or None.
        support_: which training rows the ellipsoid covers, of shape (n,).
        dist_: `mahalanobis` of the training rows.
        offset_: the score below which a row is an outlier.
    """

    def __init__(
        self,
        *,
        contamination: float = 0.1,
        assume_centered: bool = False,
        store_precision: bool = True,
        support_fraction: float | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.contamination = contamination
        self.assume_centered = assume_centered
        self.store_precision = store_precision
        self.support_fraction = support_fraction
        self.random_state = random_state

    def fit(self, X: Any, y: object = None) -> Self:
        """Fit on rows of shape (n, d). `y` is ignored."""
        share, seed = self._share(), self._seed()
        for name in "assume_centered", "store_precision":
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}.")
        X = validate_data(self, X, dtype=[np.float64, np.float32])
        trim = min(int(share * len(X) + 1e-6), len(X) - 1)
        self.result_ = fit(X, trim=trim, centered=self.assume_centered, seed=seed)
        if len(set(names := list(getattr(self, "feature_names_in_", [])))) == X.shape[1]:
            self.result_ = replace(self.result_, columns=names)
        self.ellipsoid_ = ellipsoid = self.result_.ellipsoid
        self.location_ = ellipsoid.center.copy()
        square, r = self._square(X), max(ellipsoid.rank, 1)
        self.support_ = square <= 1
        median = float(np.median(square))
        self._scale = float(chdtri(r, 0.5) / median if 1e-12 < median <= 1 else r)
        span = metric_of(ellipsoid).span
        self.covariance_ = span @ span.T / self._scale
        self.precision_ = self.get_precision() if self.store_precision else None
        self.dist_ = square * self._scale
        self.offset_ = float(np.percentile(-self.dist_, 100 * self.contamination))
        return self

    def get_precision(self) -> Floats:
        """The matrix P for which `mahalanobis` is (x − c)ᵀP(x − c) on the data's flat."""
        check_is_fitted(self)
        return self._scale * (self.ellipsoid_.transform.T @ self.ellipsoid_.transform)

    def mahalanobis(self, X: Any) -> Floats:
        """Squared Mahalanobis distances. A row off the data's flat is very far."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        return self._square(X) * self._scale

    def score_samples(self, X: Any) -> Floats:
        """The negative of `mahalanobis`: the lower, the more abnormal."""
        return -self.mahalanobis(X)

    def decision_function(self, X: Any) -> Floats:
        """Scores less `offset_`: negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Ints:
        """1 for an inlier, and −1 for an outlier."""
        return np.where(self.decision_function(X) >= 0, 1, -1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy of `predict` against labels of 1 and −1."""
        return float(accuracy_score(y, self.predict(X), sample_weight=sample_weight))

    def _square(self, X: Floats) -> Floats:
        """Squared radii, with the boundary at exactly 1."""
        square, off = metric_of(self.ellipsoid_).measure(X)
        # The support's radii differ by rounding alone, which must not decide their labels.
        square[(square <= 1) & (square >= 1 - 1e-7)] = 1
        return np.fmin(np.where(off <= 1, square, square + off), _FAR)

    def _share(self) -> float:
        """The share of rows that may be left out."""
        share, covered = self.contamination, self.support_fraction
        if not isinstance(share, Real) or not 0 <= share <= 0.5:
            raise InputError(f"contamination must be a number from 0 to 0.5, not {share!r}.")
        if covered is not None and (not isinstance(covered, Real) or not 0 < covered <= 1):
            raise InputError(f"support_fraction must be above 0 and at most 1, not {covered!r}.")
        return float(share if covered is None else 1 - covered)

    def _seed(self) -> int:
        state = self.random_state
        if isinstance(state, np.random.RandomState):
            return int(state.randint(2**31 - 1))
        if state is None or (isinstance(state, Integral) and state >= 0):
            return int(state or 0)
        raise InputError(f"random_state must be 0 or more, a RandomState or None, not {state!r}.")
