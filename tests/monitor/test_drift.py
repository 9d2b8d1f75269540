"""Drift, on changes whose answer is known."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import mvce
from mvce.monitor.drift import measure

CUBE = np.array(list(product([-1.0, 1.0], repeat=3)))


def drift(old, new, new_rows=0, outside=0):
    found = measure(replace(mvce.fit(old), version=4), mvce.fit(new), new_rows, outside, new)
    json.dumps(found, allow_nan=False)
    return found


def test_the_same_data_has_no_drift():
    assert drift(CUBE, CUBE[::-1]) == {
        "previous": 4,
        "volume_ratio": pytest.approx(1),
        "center_shift": pytest.approx(0, abs=1e-4),
        "stretch": pytest.approx(1, abs=1e-4),
        "stretch_columns": [],
        "new_rows": 0,
        "new_rows_outside": 0,
    }


@pytest.mark.parametrize("units", [(1, 1, 1), (1e9, 1e-9, 1)])
def test_a_stretch_and_a_shift_are_measured_whatever_the_units(units):
    found = drift(CUBE * units, (CUBE * [0.5, 3, 1] + [0, 0, 1]) * units, 8, 5)
    assert found["volume_ratio"] == pytest.approx(1.5)
    assert found["center_shift"] == pytest.approx(3**-0.5, rel=1e-3)
    assert found["stretch"] == pytest.approx(3, rel=1e-3)
    assert found["stretch_columns"] == ["x1"]
    assert (found["new_rows"], found["new_rows_outside"]) == (8, 5)


def test_a_stretch_between_two_columns_names_both():
    along = np.array([1, 0, -1]) / np.sqrt(2)
    found = drift(CUBE, CUBE + np.outer(CUBE @ along, along))
    assert found["stretch"] == pytest.approx(2, rel=1e-3)
    assert sorted(found["stretch_columns"]) == ["x0", "x2"]


def test_shrinking_blames_no_column():
    found = drift(CUBE, CUBE / 2)
    assert (found["volume_ratio"], found["stretch"]) == pytest.approx((1 / 8, 1 / 2), rel=1e-3)
    assert found["stretch_columns"] == []


def test_columns_are_matched_by_name():
    old, new = mvce.fit(CUBE * [1, 2, 3]), mvce.fit(CUBE * [3, 2, 1])
    found = measure(old, replace(new, columns=new.columns[::-1]), 0, 0)
    assert found["stretch"] == pytest.approx(1, rel=1e-3)


def test_other_columns_cannot_be_compared():
    found = drift(CUBE, CUBE[:, :2])
    assert (found["volume_ratio"], found["center_shift"], found["stretch"]) == (None,) * 3
    assert "columns" in found["note"]


@pytest.mark.parametrize("new", [CUBE, CUBE * [1, 0, 1] + [0, 6, 0]])
def test_leaving_the_flat_names_the_column(new):
    found = drift(CUBE * [1, 0, 1] + [0, 5, 0], new)
    assert (found["volume_ratio"], found["stretch"]) == (None, None)
    assert found["stretch_columns"] == ["x1"]
    assert "flat" in found["note"]


def test_flat_data_drifts_within_its_flat():
    tilted = np.column_stack([CUBE[:, :2], CUBE[:, 0] + CUBE[:, 1]])
    found = drift(tilted, 2 * tilted)
    assert (found["volume_ratio"], found["stretch"]) == pytest.approx((4, 2), rel=1e-3)


def test_a_lost_dimension_has_no_volume_ratio():
    found = drift(CUBE, CUBE * [1, 1, 0])
    assert found["volume_ratio"] is None
    assert "spans 2" in found["note"]


def test_a_single_point_does_not_drift():
    assert drift(CUBE[:1], CUBE[:1])["volume_ratio"] == 1


def test_a_ratio_beyond_floats_is_put_in_words():
    found = drift(CUBE * 1e-60, CUBE * 1e60)
    assert found["volume_ratio"] is None
    assert "exp(829)" in found["note"]


def test_without_counts_the_new_rows_are_the_net_gain():
    found = drift(CUBE, np.vstack([CUBE, CUBE / 2]), None, None)
    assert (found["new_rows"], found["new_rows_outside"]) == (8, None)
    assert "net gain" in found["note"]
