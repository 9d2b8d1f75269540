"""The paper's selection rules and theorems, held against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh

import mvce
from mvce.base.options import Options
from mvce.method.stages.score import score
from mvce.method.stages.select import select
from mvce.scan.scanner import Scanner
from mvce.sources.opening import open_dataset
from tests.method.leverage.cases import awkward, family, hat, lift
from tests.support import verify

ESTIMATORS = ["pilot", "exact", "srht", "salsa"]
AWKWARD = awkward(6_000)
datasets = st.builds(
    family,
    st.sampled_from(["gaussian", "lognormal", "cauchy"]),
    st.integers(20, 6_000),
    st.integers(1, 6),
    st.integers(0, 99),
)
epsilons = st.floats(0.01, 0.95)


def sample_of(X, **settings):
    options = Options.of(settings)
    scanner = Scanner(open_dataset(X, options), options.memory)
    return select(scanner, score(scanner, options).state, options)


def objective(X, result):
    """The paper's g at a result's weights."""
    rows = lift(X[[row["row"] for row in result.support]], result.centered)
    weights = np.array([row["weight"] for row in result.support])
    return 2 * np.log(np.abs(np.linalg.qr(rows * weights[:, None] ** 0.5, "r").diagonal())).sum()


@given(
    datasets, epsilons, st.sampled_from([0, 0.5]), st.booleans(), st.sampled_from(ESTIMATORS[:2])
)
def test_the_threshold_takes_the_fewest_top_rows(X, epsilon, alpha, centered, scores):
    true = hat(X, centered)
    order = np.argsort(-true)
    size = np.argmax(np.cumsum(true[order]) > true.sum() - (1 - alpha) * epsilon) + 1
    sample = sample_of(X, scores=scores, epsilon=epsilon, alpha=alpha, centered=centered)
    assert sorted(sample.rows.ids) == sorted(order[:size])
    assert sample.epsilon == pytest.approx(true[order[size:]].sum() / (1 - alpha), abs=1e-7)
    assert sample.cut == size
    assert [size, pytest.approx(true[order[size - 1]])] in sample.decay.tolist()


@given(datasets, epsilons, st.booleans(), st.sampled_from(ESTIMATORS))
def test_the_sample_is_a_subspace_embedding(X, epsilon, centered, scores):
    alpha = 0 if scores == "exact" else 0.2
    ids = sample_of(X, scores=scores, epsilon=epsilon, alpha=alpha, centered=centered).rows.ids
    Q = np.linalg.qr(lift(X, centered))[0]
    ratios = eigh(Q[ids].T @ Q[ids], eigvals_only=True)
    assert 1 - epsilon < ratios.min() <= ratios.max() < 1 + 1e-9


@given(datasets, epsilons, st.booleans())
def test_the_initial_gap_is_within_its_bound(X, epsilon, centered):
    settings = {"scores": "exact", "epsilon": epsilon, "centered": centered}
    result, rows = mvce.fit(X, **settings), lift(sample_of(X, **settings).rows.values, centered)
    s, d = rows.shape
    gap = objective(X, result) - np.linalg.slogdet(rows.T @ rows / s)[1]
    assert gap < d * math.log(s / (1 - epsilon))
    assert result.sample["initial_gap"] == pytest.approx(gap, abs=1e-5)
    bound = d * math.log(s / (1 - result.sample["epsilon"]))
    assert gap - 1e-9 <= result.sample["initial_gap_bound"] == pytest.approx(bound)


def test_the_final_gap_can_exceed_the_papers_bound():
    diagonals = np.repeat([[1, 1], [1, -1]], 500, axis=0) / math.sqrt(2)
    X = np.vstack([diagonals, [0, 10], [0.9, 0]])
    settings = {"centered": True, "scores": "exact", "epsilon": 0.01}
    result = mvce.fit(X, solver="wa", **settings)
    assert 1001 not in sample_of(X, **settings).rows.ids
    assert (result.sample["rows"], result.sample["outside"]) == (997, 1)
    assert objective(X, result) == pytest.approx(3.0081548, abs=1e-6)
    assert result.sample["gap"] == pytest.approx(0.4774136, abs=1e-6)
    assert result.sample["gap"] > 20 * 2 * math.log((1 + 1e-9) / (1 - 0.01))
    verify(result, X)


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("sampler", ["top", "leverage", "uniform"])
def test_gap_metrics_and_the_papers_method_alone(sampler, centered):
    X = family("lognormal", 30_000, 8)
    settings = {"scores": "exact", "sampler": sampler, "sample_size": 30, "centered": centered}
    ids = sample_of(X, **settings).rows.ids
    own, result = mvce.fit(X[ids], centered=centered), mvce.fit(X, **settings)
    gap = objective(X, result) - objective(X[ids], own)
    distances = np.linalg.norm((X - own.center) @ own.transform.T, axis=1)
    assert result.sample["rows"] == 30
    assert result.sample["gap"] == pytest.approx(gap, abs=1e-6)
    assert result.sample["epsilon"] == pytest.approx(np.delete(hat(X, centered), ids).sum())
    assert result.sample["outside"] == np.count_nonzero(distances > 1 + 1e-7)
    assert result.sample["outside_exact"]
    alone = mvce.fit(X, repair=False, **settings)
    verify(alone, X, gap=math.inf)
    assert alone.log_volume == pytest.approx(own.log_volume + 8 * math.log(distances.max()))
    assert alone.gap_bound >= 2 * (alone.log_volume - result.log_volume) - 1e-7
    assert alone.status == ("covering" if gap > 1e-6 else "optimal")


@pytest.mark.parametrize("settings", [{}, {"sample_size": 400}])
@pytest.mark.parametrize("centered", [False, True])
def test_pilot_scores_report_a_true_epsilon_under_heavy_tails(settings, centered):
    X = family("cauchy", 100_000, 10)
    sample = sample_of(X, centered=centered, **settings)
    left_out = np.delete(hat(X, centered), sample.rows.ids[: sample.cut]).sum()
    assert sample.epsilon == pytest.approx(left_out, rel=0.1)


@pytest.mark.parametrize("case", [*AWKWARD, "cauchy"])
def test_every_estimator_and_sampler_ends_at_the_same_optimum(case):
    X = AWKWARD[case][0] if case in AWKWARD else family(case, 6_000, 5)
    best = mvce.fit(X)
    for scores in ESTIMATORS:
        for sampler, size in ("top", 12), ("leverage", "1%"), ("uniform", 1), ("uniform", None):
            result = mvce.fit(X, scores=scores, sampler=sampler, sample_size=size)
            verify(result, X)
            assert result.log_volume == pytest.approx(best.log_volume, abs=1e-6), (scores, sampler)


@pytest.mark.parametrize("sampler", ["leverage", "uniform"])
def test_a_random_sampler_takes_the_thresholds_size_and_obeys_the_seed(sampler):
    X = family("cauchy", 5_000, 3)
    settings = {"epsilon": 0.1, "centered": True, "scores": "exact"}
    one, again, other = (sample_of(X, sampler=sampler, seed=s, **settings) for s in (1, 1, 2))
    assert len(one.rows) == len(sample_of(X, **settings).rows)
    assert one.rows.ids.tolist() == again.rows.ids.tolist() != other.rows.ids.tolist()


def test_a_threshold_beyond_the_budget_is_refused():
    with pytest.raises(mvce.InputError, match="Raise --epsilon or --memory"):
        sample_of(family("gaussian", 150_000, 12), epsilon=0.01, memory="256MiB")


@pytest.mark.parametrize(("size", "gap"), [("1%", 0.751693), ("5%", 0.561157), ("10%", 0)])
def test_skin_has_the_gaps_of_the_papers_table(public_data, size, gap):
    result = mvce.fit(
        public_data / "skin.parquet", centered=True, scores="exact", solver="wa", sample_size=size
    )
    assert result.sample["gap"] == pytest.approx(gap, abs=1e-6)
