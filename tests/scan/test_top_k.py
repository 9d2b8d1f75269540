import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mvce.scan.rows import Rows
from mvce.scan.top_k import Scored, TopK


@given(st.lists(st.lists(st.integers(0, 5), max_size=9), min_size=1), st.integers(0, 12))
def test_a_top_k_keeps_the_top_rows_in_order_and_earlier_ones_win_ties(parts, count):
    top_k, scores = TopK(count), []
    for part in parts:
        ids = np.arange(len(part)) + len(scores)
        some = Scored(Rows(ids, np.outer(ids, [1.0, 2.0])), np.array(part, float))
        top_k.add(some[some.scores >= top_k.floor])
        scores += part
    expected = sorted(sorted(range(len(scores)), key=lambda row: -scores[row])[:count])
    top = top_k.top()
    assert top.rows.ids.tolist() == expected
    assert top.scores.tolist() == [scores[row] for row in expected]
    assert np.array_equal(top.rows.values, np.outer(expected, [1, 2]))
