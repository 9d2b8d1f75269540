"""The one rule for keys."""

from itertools import product

from mvce.base.keys import group_text


def test_a_groups_text_names_one_group():
    values = ["a", "a,b", "b", ",", '"', '"a', 'b"', '"a,b"', "", "null", '"null"', None]
    keys = list(product(values, repeat=2))
    assert len(set(map(group_text, keys))) == len(keys)
    assert group_text(["unit 7", 3, None, '5" pipe']) == 'unit 7,3,null,5" pipe'
    assert group_text(["a,b", "null"]) == '"a,b","null"'
