"""Error against cost for each estimator of leverage: `python -m benchmarks.leverage`."""

import time

import numpy as np

import mvce
from mvce.api.synthetic import draw

CASES = [
    ("gaussian", 1_000_000, 100),
    ("lognormal", 1_000_000, 100),
    ("cauchy", 1_000_000, 100),
    ("gaussian", 100_000, 400),
]


def main() -> None:
    print(
        "| Data | Scores | Seconds | Time ÷ exact | Median error | Largest error | Top 1% found |"
    )
    print("|---|---|---|---|---|---|---|")
    mvce.leverage_scores(np.eye(2))  # loads the libraries, off the clock
    for family, rows, dims in CASES:
        X = draw(family, rows, dims, np.random.default_rng(0))
        for scores in "exact", "pilot", "srht", "salsa":
            began = time.perf_counter()
            found = mvce.leverage_scores(X, scores=scores, centered=True)
            seconds, top = time.perf_counter() - began, np.argsort(-found)[: rows // 100]
            if scores == "exact":
                true, baseline, true_top = found, seconds, top
            error = np.abs(found / true - 1)
            print(
                f"| {family}, {rows:,} × {dims} | {scores} | {seconds:.2f} "
                f"| {seconds / baseline:.2f} | {np.median(error):.1%} | {error.max():.1%} "
                f"| {np.isin(top, true_top).mean():.0%} |"
            )


if __name__ == "__main__":
    main()
