"""The ellipsoid as a scikit-learn outlier detector."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from mvce.api.fit import fit
from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.errors import InputError
from mvce.base.threads import serial_blas
from mvce.method.trim.robust_metric import concentrated, middle, scores, typical_steps
from mvce.numerics.linalg.frame import frame
from mvce.numerics.linalg.metric import Metric
from mvce.results.ellipsoid import metric_of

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
_SET_ASIDE = 0.25  # of the rows: the usual balance of robustness and efficiency for a covariance
_SAMPLE = 4096  # rows, and 20 more for each column, that settle which ones those are


class CoveringEllipsoid(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """Detect outliers with the smallest ellipsoid around all but a share of the training rows.

    It stands in for `sklearn.covariance.EllipticEnvelope`, with its methods and their meanings.
    Rows are scored by the mean and covariance of the central ones, unless `reweight` is False.

    Args:
        contamination: the share of outliers in the training rows, in [0, 0.5]. With 0, every
            training row is an inlier.
        assume_centered: whether to fix the centre at the origin.
        store_precision: whether to set `precision_`.
        support_fraction: the share of rows that the ellipsoid must cover, in (0, 1], which are
            then the central ones. By default it covers 1 − contamination, and at most three
            quarters are central.
        random_state: a seed or a `RandomState`. None is the seed 0, so that fits repeat.
        reweight: whether to score by the central rows. If False, the ellipsoid itself scores.

    Attributes:
        result_: the `mvce.Result`, with its proof.
        ellipsoid_: its `mvce.Ellipsoid`.
        location_: the centre of the scores, of shape (d,).
        covariance_: of shape (d, d), scaled so that the median of `dist_` is that of Gaussian rows.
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
        reweight: bool = True,
    ) -> None:
        self.contamination = contamination
        self.assume_centered = assume_centered
        self.store_precision = store_precision
        self.support_fraction = support_fraction
        self.random_state = random_state
        self.reweight = reweight

    def fit(self, X: Any, y: object = None) -> Self:
        """Fit on rows of shape (n, d). `y` is ignored."""
        share, seed = self._share(), self._seed()
        for name in "assume_centered", "store_precision", "reweight":
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}.")
        X = validate_data(self, X, dtype=[np.float64, np.float32])
        trim = min(int(share * len(X) + 1e-6), len(X) - 1)
        self.result_ = fit(X, trim=trim, centered=self.assume_centered, seed=seed)
        if len(set(names := list(getattr(self, "feature_names_in_", [])))) == X.shape[1]:
            self.result_ = replace(self.result_, columns=names)
        self.ellipsoid_ = self.result_.ellipsoid
        self._metric = metric_of(self.ellipsoid_)
        square = _square(self._metric, X)
        self.support_ = square <= 1
        if self.reweight:
            self._metric = self._reweighted(np.asarray(X, float), seed)
            square = _square(self._metric, X)
        self.location_ = self._metric.center.copy()
        median, r = float(np.median(square)), max(self._metric.rank, 1)
        self._scale = float(chdtri(r, 0.5) / median if 1e-12 < median <= 1 else r)
        span = self._metric.span
        self.covariance_ = span @ span.T / self._scale
        self.precision_ = self.get_precision() if self.store_precision else None
        self.dist_ = square * self._scale
        self.offset_ = float(np.percentile(-self.dist_, 100 * self.contamination))
        return self

    def get_precision(self) -> Floats:
        """The matrix P for which `mahalanobis` is (x − c)ᵀP(x − c) on the data's flat."""
        check_is_fitted(self)
        return self._scale * (self._metric.transform.T @ self._metric.transform)

    def mahalanobis(self, X: Any) -> Floats:
        """Squared Mahalanobis distances. A row off the data's flat is very far."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        return _square(self._metric, X) * self._scale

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

    @serial_blas()
    def _reweighted(self, X: Floats, seed: int) -> Metric:
        """The central rows' mean and covariance, scaled so that their farthest is at 1."""
        central, centered = self.support_, self.assume_centered
        if self.support_fraction is None and self.contamination < _SET_ASIDE:
            central = _central(X, centered, seed)
        metric = frame(X[central], centered)
        # A category that the ellipsoid covers is no outlier for lying off the central rows' flat.
        if len(metric.flat) and (off := self.support_ & ~(metric.measure(X)[1] <= 1)).any():
            central = central | off
            metric = frame(X[central], centered)
        return metric.scaled(math.sqrt(metric.measure(X[central])[0].max()) or 1)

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


def _central(X: Floats, centered: bool, seed: int) -> Bools:
    """The rows nearest under the metric by which trimming ranks them."""
    size = _SAMPLE + 20 * X.shape[1]
    some = X if len(X) <= size else np.random.default_rng(seed).choice(X, size, replace=False)
    steps = typical_steps(some, middle(some, centered))
    steps[steps == 0] = 1
    square = scores(concentrated(some, int(_SET_ASIDE * len(some)), steps, centered, seed), X)
    central: Bools = square <= np.quantile(square, 1 - _SET_ASIDE, method="higher")
    return central


def _square(metric: Metric, X: Floats) -> Floats:
    """Squared radii, with the boundary at exactly 1."""
    square, off = metric.measure(X)
    # The support's radii differ by rounding alone, which must not decide their labels.
    square[(square <= 1) & (square >= 1 - 1e-7)] = 1
    return np.fmin(np.where(off <= 1, square, square + off), _FAR)
