import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mvce.scan.pile import Pile, Scored
from mvce.scan.rows import Rows


@given(st.lists(st.lists(st.integers(0, 5), max_size=9), min_size=1), st.integers(0, 12))
def test_a_pile_keeps_the_top_rows_in_order_and_earlier_ones_win_ties(parts, count):
    pile, scores = Pile(count), []
    for part in parts:
        ids = np.arange(len(part)) + len(scores)
        some = Scored(Rows(ids, np.outer(ids, [1.0, 2.0])), np.array(part, float))
        pile.add(some[some.scores >= pile.floor])
        scores += part
    expected = sorted(sorted(range(len(scores)), key=lambda row: -scores[row])[:count])
    top = pile.top()
    assert top.rows.ids.tolist() == expected
    assert top.scores.tolist() == [scores[row] for row in expected]
    assert np.array_equal(top.rows.values, np.outer(expected, [1, 2]))
