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
    without = mvce.fit(X, trim=result.dominant["rows"])
    assert result.dominant["rows"] == glitches and without.dominant is None
    ratio = math.exp(result.log_volume - without.log_volume)
    assert result.dominant["volume_ratio"] == pytest.approx(ratio, rel=0.15)


def test_copies_are_counted_or_said_to_be_uncounted():
    X = gaussian(50_000, 3)
    X[-5:] = -999
    hint = mvce.fit(X[-500:]).dominant
    assert (hint["rows"], hint["rows_exact"]) == (5, True)
    hint = mvce.fit(X).dominant
    assert hint["rows_exact"] == (hint["rows"] == 5)


@pytest.mark.parametrize(("rows", "first", "glitches"), [(50_000, 0, 300), (1000, 400, 10)])
def test_glitches_that_crowd_the_pilot_are_found(rows, first, glitches):
    X = gaussian(rows, 10)
    clean = mvce.fit(np.delete(X, range(first, first + glitches), axis=0))
    X[first : first + glitches, 1] += 500
    result = mvce.fit(X)
    assert result.dominant["rows"] == glitches
    ratio = math.exp(result.log_volume - clean.log_volume)
    assert result.dominant["volume_ratio"] == pytest.approx(ratio, rel=0.3)


@pytest.mark.parametrize("group", [slice(5000), slice(None, None, 20), np.r_[:50, 40_000:45_000]])
def test_a_large_far_group_gets_no_hint(group):
    X = gaussian(50_000, 3)
    X[group, 1] += 500
    assert mvce.fit(X).dominant is None


@pytest.mark.parametrize(("rows", "dims"), [(10, 2), (30, 20), (200, 3), (20_000, 1), (5000, 30)])
def test_ordinary_data_gets_no_hint(rows, dims):
    assert mvce.fit(gaussian(rows, dims)).dominant is None
    assert mvce.fit(np.random.default_rng(1).random((rows, dims))).dominant is None


def test_a_row_that_adds_a_dimension_has_no_ratio_to_report():
    X = gaussian(500, 3)
    X[:, 0], X[7, 0] = 0, 1
    assert mvce.fit(X).dominant is None


@pytest.mark.parametrize("fill", [1e12, 1e20, -3.4e38])
@pytest.mark.parametrize(("rows", "at"), [(500, 400), (50_000, 0), (50_000, 40_000)])
def test_a_fill_value_that_flattens_the_ellipsoid_is_named(fill, rows, at):
    X = gaussian(rows, 4)
    X[at : at + 3] = fill
    hint = mvce.fit(X).dominant
    assert hint["rows"] == 3 or not hint["rows_exact"]
    assert abs(fill) / 30 < hint["volume_ratio"] < abs(fill)
