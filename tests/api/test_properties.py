"""What must hold for any data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mvce
from mvce.api.synthetic import FAMILIES, draw
from tests.method.stages.lake import refresh
from tests.support import document, verify

SAME = 1e-7  # two results within the tolerance differ by less than this in log volume


@st.composite
def datasets(choose):
    rng = np.random.default_rng(choose(st.integers(0, 2**32)))
    n, d = choose(st.sampled_from([9, 40, 700, 12_000])), choose(st.integers(1, 6))
    X = draw(choose(st.sampled_from(FAMILIES)), n, d, rng)
    return (np.round(3 * X) if choose(st.booleans()) else X), rng


@given(datasets(), st.booleans(), st.booleans())
def test_covers_every_row_within_its_stated_gap(data, centered, repair):
    X, _ = data
    result = mvce.fit(X, centered=centered, repair=repair, sample_size="5%")
    assert result.status == "optimal" or not repair
    verify(result, X, gap=1e-6 if repair else np.inf)


@given(datasets())
def test_follows_an_affine_map(data):
    X, rng = data
    d = X.shape[1]
    A = np.linalg.qr(rng.standard_normal((d, d)))[0] * np.exp(rng.uniform(-2, 2, d))
    b = 100 * rng.standard_normal(d)
    before, after = mvce.fit(X), mvce.fit(X @ A + b)
    assert before.rank == after.rank
    distances = before.ellipsoid.distance(X), after.ellipsoid.distance(X @ A + b)
    np.testing.assert_allclose(*distances, atol=1e-3)
    if before.rank == d:
        stretch = np.linalg.slogdet(A)[1]
        assert after.log_volume == pytest.approx(before.log_volume + stretch, abs=SAME)


@given(datasets(), st.booleans())
def test_ignores_order_duplicates_and_interior_rows(data, centered):
    X, rng = data
    a, b = X[rng.integers(len(X), size=(2, 500))]
    more = rng.permutation(np.vstack([X, a, (a + b) / 2]))
    expected = mvce.fit(X, centered=centered).log_volume
    assert mvce.fit(more, centered=centered).log_volume == pytest.approx(expected, abs=SAME)


@given(datasets(), st.integers(2, 300))
def test_ignores_block_size(data, blocks):
    X, _ = data
    result, *_ = refresh(dict(enumerate(np.array_split(X, min(blocks, len(X))))), persistent=False)
    assert result.log_volume == pytest.approx(mvce.fit(X).log_volume, abs=SAME)
    verify(result, X)


@pytest.mark.parametrize("rounded", [False, True])
def test_the_same_data_gives_the_same_result_on_any_number_of_threads(monkeypatch, rounded):
    X = np.random.default_rng(0).lognormal(size=(600_000, 8))
    X = np.round(X) if rounded else X
    results = []
    for threads in (1, 2, 5):
        monkeypatch.setattr("mvce.scan.budget.cores", lambda threads=threads: threads)
        results.append(document(mvce.fit(X)))
        del results[-1]["work"]["seconds"]
    assert results[0] == results[1] == results[2]
