"""The one rule for keys."""

from itertools import product

import pyarrow as pa

from mvce.base.keys import group_text
from mvce.sources.transforms.labels import keys_in


def test_a_groups_text_names_one_group():
    values = ["a", "a,b", "b", ",", '"', '"a', 'b"', '"a,b"', "", "null", '"null"', None]
    keys = list(product(values, repeat=2))
    assert len(set(map(group_text, keys))) == len(keys)
    assert group_text(["unit 7", 3, None, '5" pipe']) == 'unit 7,3,null,5" pipe'
    assert group_text(["a,b", "null"]) == '"a,b","null"'


def test_padding_and_the_form_of_accents_split_no_key():
    keys, places = keys_in(
        pa.table({"k": ["süd ", "a", "su\u0308d"], "n": [None, 1, float("nan")]})
    )
    assert (keys, places.tolist()) == ([("süd", None), ("a", 1)], [0, 1, 0])
