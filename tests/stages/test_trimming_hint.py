import math

import numpy as np
import pytest

import mvce


def gaussian(rows, dims):
    return np.random.default_rng(0).standard_normal((rows, dims))


@pytest.mark.parametrize(("rows", "dims", "glitches"), [(50, 8, 1), (500, 3, 4), (50_000, 10, 30)])
def test_the_hint_names_the_glitches_and_what_they_cost(rows, dims, glitches):
    X = gaussian(rows, dims)
    X[-glitches:, 1] = np.linspace(300, 400, glitches)
    result = mvce.fit(X)
    without = mvce.fit(X, trim=int(result.dominant["rows"]))
    assert result.dominant["rows"] == glitches and without.dominant is None
    ratio = math.exp(result.log_volume - without.log_volume)
    assert result.dominant["volume_ratio"] == pytest.approx(ratio, rel=0.15)


def test_copies_are_counted_or_said_to_be_uncounted():
    X = gaussian(50_000, 3)
    X[-5:] = -999
    assert mvce.fit(X[-500:]).dominant.keys() == {"rows", "volume_ratio"}
    assert mvce.fit(X[-500:]).dominant["rows"] == 5
    hint = mvce.fit(X).dominant
    assert hint["rows"] == 5 or hint["copies"]


@pytest.mark.parametrize(("rows", "dims"), [(10, 2), (30, 20), (200, 3), (20_000, 1), (5000, 30)])
def test_ordinary_data_gets_no_hint(rows, dims):
    assert mvce.fit(gaussian(rows, dims)).dominant is None
    assert mvce.fit(np.random.default_rng(1).random((rows, dims))).dominant is None


def test_a_row_that_adds_a_dimension_has_no_ratio_to_report():
    X = gaussian(500, 3)
    X[:, 0], X[7, 0] = 0, 1
    assert mvce.fit(X).dominant is None
