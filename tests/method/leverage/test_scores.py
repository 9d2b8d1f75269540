import numpy as np
import pytest

import mvce
from tests.method.leverage.cases import awkward, family, hat
from tests.support import write_parquet

# The largest relative error allowed in any row, on data too large for any estimate to be exact.
WORST = {"exact": 1e-8, "pilot": 0.15, "srht": 0.15, "salsa": 0.15}
AWKWARD = awkward(40_000)


def error(found, true):
    assert np.array_equal(np.isnan(found), np.isnan(true))
    return np.nanmax(np.abs(found / true - 1))


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("name", ["gaussian", "lognormal", "cauchy"])
def test_every_score_is_near_the_hat_matrix(name, centered):
    X = family(name, 50_000, 12)
    true = hat(X, centered)
    for scores, worst in WORST.items():
        found = mvce.leverage_scores(X, scores=scores, centered=centered)
        assert error(found, true) < worst, scores
        assert found.sum() == pytest.approx(12 + (not centered))


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data(case):
    X, twin = AWKWARD[case]
    true = hat(twin)
    for scores, worst in WORST.items():
        assert error(mvce.leverage_scores(X, scores=scores), true) < worst, scores


def test_correlated_columns():
    mixing = np.triu(np.ones((40, 40))) * np.geomspace(1, 1e-3, 40)[:, None]
    X = family("lognormal", 40_000, 40) @ mixing
    true = hat(X)
    for scores, worst in WORST.items():
        assert error(mvce.leverage_scores(X, scores=scores), true) < worst * 1.5, scores


def test_files_give_the_scores_of_the_same_rows_in_an_array(tmp_path):
    X = AWKWARD["incomplete"][0]
    for index, part in enumerate(np.split(X, [1, 9_999])):
        write_parquet(tmp_path / f"{index}.parquet", part, row_group_size=7_001)
    for scores in "exact", "srht":
        found = mvce.leverage_scores(tmp_path, scores=scores)
        assert error(found, mvce.leverage_scores(X, scores=scores)) < 1e-9


@pytest.mark.parametrize("scores", ["pilot", "srht", "salsa"])
def test_the_seed_decides_an_estimate(scores):
    X = family("gaussian", 150_000, 5)
    first, again, other = (mvce.leverage_scores(X, scores=scores, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert error(first, other) > 1e-3


def test_rows_of_zeros_have_no_leverage_about_the_origin():
    assert mvce.leverage_scores(np.zeros((4, 2)), centered=True).tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"scores": "qr"}, "must be one of"), ({"trim": 3}, "'trim' does not apply")],
)
def test_wrong_options(options, message):
    with pytest.raises(mvce.InputError, match=message):
        mvce.leverage_scores(np.eye(3), **options)
