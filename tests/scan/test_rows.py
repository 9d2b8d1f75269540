"""Sets of rows join without repeats."""

import numpy as np
import pytest

from mvce.scan.rows import Rows


@pytest.mark.parametrize("order", "CF")
def test_a_union_has_each_chosen_row_once_in_the_order_first_met(order):
    X = np.arange(30.0).reshape(10, 3)
    parts = [Rows(np.array(ids), X[ids].copy(order)) for ids in ([4, 2, 7], [7, 1, 2], [9, 1])]
    every = Rows.union([Rows.none(0), *parts])
    some = Rows.union(parts, [[True, False, True], [False, True, True], [False, True]])
    for found, ids in (every, [4, 2, 7, 1, 9]), (some, [4, 7, 1, 2]):
        assert found.ids.tolist() == ids
        np.testing.assert_array_equal(found.values, X[ids])
