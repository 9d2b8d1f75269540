"""The detector against scikit-learn's: `python -m benchmarks.detector [public] [planted] [clean]`.

`public` reads every .npz file of rows `X` and labels `y` in $MVCE_SHARED/data/outliers, which is
how ADBench keeps its sets.
"""

import time
import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.covariance import EllipticEnvelope
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedShuffleSplit

from benchmarks.harness import Bench, print_sections, shared
from mvce.api.synthetic import draw
from mvce.sklearn import CoveringEllipsoid


def _line(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _head(*cells: str) -> str:
    return f"{_line(*cells)}\n{'|---' * len(cells)}|"


def _fit_seconds(model: BaseEstimator, X: np.ndarray) -> float:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model.fit(X)
    return time.perf_counter() - began


def _best_in_bold(areas: np.ndarray) -> list[str]:
    return [f"**{area:.3f}**" if area == areas.max() else f"{area:.3f}" for area in areas]


def public(bench: Bench) -> Iterator[str]:
    """Held-out AUC with default settings. The training rows keep their outliers."""
    if not (folder := shared()):
        yield "The public sets are skipped: MVCE_SHARED is not set."
        return
    peers = EllipticEnvelope(random_state=0), IsolationForest(random_state=0)
    models = CoveringEllipsoid(), CoveringEllipsoid(reweight=False), *peers
    names = "Ours", "`reweight=False`", *(f"`{type(peer).__name__}`" for peer in peers)
    yield _head("Set", "Rows", "Outliers", *names)
    means, splits = [], StratifiedShuffleSplit(bench.repeats, test_size=0.3, random_state=0)
    for path in sorted((folder / "data" / "outliers").glob("*.npz"), key=lambda p: p.stem.lower()):
        with np.load(path) as data:
            X, y = data["X"], data["y"]
        with warnings.catch_warnings(action="ignore"):
            areas = [
                [roc_auc_score(y[new], -m.fit(X[old]).score_samples(X[new])) for m in models]
                for old, new in splits.split(X, y)
            ]
        means.append(np.mean(areas, axis=0))
        size = f"{len(X):,} × {X.shape[1]}"
        yield _line(path.stem, size, f"{y.mean():.0%}", *_best_in_bold(means[-1]))
    yield _line("Mean", "", "", *_best_in_bold(np.mean(means, axis=0)))


def _planted(kind: str, rows: int, dims: int, share: float) -> np.ndarray:
    """Correlated rows, of which the first are outliers."""
    rng, count = np.random.default_rng(0), int(rows * share)
    X = draw("lognormal" if "skewed" in kind else "gaussian", rows, dims, rng).copy()
    if "scattered" in kind:
        X[:count] = 3 * rng.standard_normal((count, dims))
    elif "sentinel" in kind:
        X[np.arange(count), rng.integers(dims, size=count)] = -999
    else:
        X[:count] *= 0.1
        X[:count, 0] += 6 if "near" in kind else 20
    return X @ rng.standard_normal((dims, dims))


def planted(bench: Bench) -> Iterator[str]:
    """Against `EllipticEnvelope`, both told the true share of outliers."""
    yield _head("Outliers", "Rows", "Found: ours", "theirs", "Seconds: ours", "theirs")
    for kind, full, dims, share in (
        ("scattered", 20_000, 10, 0.05),
        ("scattered", 100_000, 20, 0.05),
        ("sentinel values in skewed data", 20_000, 10, 0.05),
        ("far, tight cluster", 20_000, 10, 0.05),
        ("far, tight cluster", 20_000, 10, 0.3),
        ("near, tight cluster", 20_000, 10, 0.05),
    ):
        X, found, seconds = _planted(kind, bench.rows(full), dims, share), [], []
        for estimator in CoveringEllipsoid, EllipticEnvelope:
            model = estimator(contamination=share, random_state=0)
            seconds.append(f"{_fit_seconds(model, X):.2f}")
            found.append(f"{np.mean(model.predict(X[: int(len(X) * share)]) < 0):.1%}")
        yield _line(f"{share:.0%}, {kind}", f"{len(X):,} × {dims}", *found, *seconds)


def clean(bench: Bench) -> Iterator[str]:
    """The share of new Gaussian rows flagged at a contamination of 1%, after 1,000 × 20 of them."""
    yield _head("Detector", "Mean of 10 draws", "Worst")
    for model in CoveringEllipsoid(), CoveringEllipsoid(reweight=False), EllipticEnvelope():
        name, flagged = repr(model), []
        for seed in range(10):
            X = np.random.default_rng(seed).standard_normal((21_000, 20))
            model.set_params(contamination=0.01, random_state=0).fit(X[:1000])
            flagged.append(np.mean(model.predict(X[1000:]) < 0))
        yield _line(f"`{name}`", f"{np.mean(flagged):.1%}", f"{max(flagged):.1%}")


if __name__ == "__main__":
    print_sections("benchmarks.detector", __doc__, (public, planted, clean), "no disk")
