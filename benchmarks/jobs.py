"""The jobs: `python -m benchmarks.jobs [check] [trim] [design] [detector]`."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np

import mvce
from benchmarks.baseline import one_decode
from benchmarks.harness import DECODE, HEAD, MVCE, Bench, Figure, TimedFit, command_line, process
from mvce.synthetic import FAMILIES, draw


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def check(bench: Bench) -> Iterator[str]:
    """New Gaussian rows against the ellipsoid of a tenth as many, in decodes."""
    yield HEAD
    for full, dims in (10_000_000, 10), (2_000_000, 100):
        rows = bench.rows(full)
        result = mvce.fit(draw("gaussian", rows // 10, dims, np.random.default_rng(1)))
        with bench.lake("gaussian", rows, dims) as files, bench.folder("rows") as folder:
            counting = partial(mvce.check, result, files)
            writing = partial(counting, out=folder / "outside.parquet")
            *ours, decode = bench.side_by_side(
                partial(_seconds, counting), partial(_seconds, writing), partial(one_decode, files)
            )
            note = f"{counting().outside:,} rows outside"
            for seconds, how in zip(ours, ("", ", with --out"), strict=True):
                case = f"check, {rows:,} × {dims}{how}"
                yield Figure(case, seconds, DECODE, decode, note=note).line()


def trim(bench: Bench) -> Iterator[str]:
    """The time of a trimmed fit in decodes, and the process's memory under the least budget."""
    yield HEAD
    rows = bench.rows(10_000_000)
    with bench.lake("gaussian", rows, 10) as files:
        for amount in "100", "1%", "30%":
            fit = TimedFit(files, trim=amount)
            ours, decode = bench.side_by_side(fit, partial(one_decode, files))
            peak = process(*MVCE, "fit", *files, "--trim", amount, "--memory", "256MiB").peak_mib
            case = f"--trim {amount}, {rows:,} × 10"
            note = f"{fit.reads}; {peak:.0f} MiB under --memory 256MiB"
            yield Figure(case, ours, DECODE, decode, note=note).line()


def design(bench: Bench) -> Iterator[str]:
    """The proven efficiency at five runs a parameter."""
    yield "| Candidates | Runs | Efficiency | Seconds |\n|---|---|---|---|"
    rows, levels = bench.rows(100_000), np.array(list(product((-1.0, 0, 1), repeat=5)))
    squares = [levels[:, i] * levels[:, j] for i, j in combinations_with_replacement(range(5), 2)]
    cases = {"quadratic surface, 3⁵ grid": np.column_stack([levels, *squares])}
    for family, dims in product(FAMILIES, (5, 20, 100)):
        cases[f"{family}, {rows:,} × {dims}"] = draw(family, rows, dims, np.random.default_rng(0))
    cases[f"uniform, {rows:,} × 100"] = np.random.default_rng(0).random((rows, 100))
    for case, X in cases.items():
        runs, began = 5 * (X.shape[1] + 1), time.perf_counter()
        efficiency = mvce.design(X, runs).efficiency
        verdict = f"{np.floor(efficiency * 1e4) / 1e4:.4f}"
        yield f"| {case} | {runs} | {verdict} | {time.perf_counter() - began:.1f} |"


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


def detector(bench: Bench) -> Iterator[str]:
    """`CoveringEllipsoid` against `EllipticEnvelope`, both told the true share of outliers."""
    try:
        from sklearn.covariance import EllipticEnvelope

        from mvce.sklearn import CoveringEllipsoid
    except ImportError:
        yield "The detectors are skipped: scikit-learn is not installed."
        return
    yield "| Outliers | Rows | Found: ours | theirs | Seconds: ours | theirs |"
    yield "|---|---|---|---|---|---|"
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
            with warnings.catch_warnings(action="ignore"):
                seconds.append(f"{_seconds(partial(model.fit, X)):.2f}")
            found.append(f"{np.mean(model.predict(X[: int(len(X) * share)]) < 0):.1%}")
        yield f"| {share:.0%}, {kind} | {len(X):,} × {dims} | {' | '.join(found + seconds)} |"


def main() -> None:
    sections = {section.__name__: section for section in (check, trim, design, detector)}
    chosen, bench = command_line("benchmarks.jobs", __doc__, sections, "2 GB")
    for name in chosen:
        for line in sections[name](bench):
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
