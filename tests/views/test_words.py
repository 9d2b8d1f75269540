"""Numbers and names as text."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvce.views import words


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (words.number(1234.56), "1,235"),
        (words.number(0.99999), "1"),
        (words.number(-0.0), "0"),
        (words.number(-1.5e-9), "-1.5e-9"),
        (words.number(1e20), "1e20"),
        (words.number_near(1e9 + 0.25, 1), "1,000,000,000.25"),
        (words.number_near(3e-17, 1), "0"),
        (words.from_log(1000 * math.log(10) + math.log(2.5)), "2.5e1000"),
        (words.from_log(-1000 * math.log(10) - 1e-9), "1e-1000"),
        (words.percent(0.9999), "over 99%"),
        (words.within(0), "within 0.000001% of the smallest"),
        (words.within(2 * math.log(1.0101)), "within 1.1% of the smallest"),
        (words.within(2 * math.log(1.995)), "within 100% of the smallest"),
        (words.within(2000 * math.log(10)), "at most 1.001e1000 times the smallest"),
        (words.change(0.75), "-25%"),
        (words.change(40), "40 times larger"),
        (words.brief_count(999_700), "1M"),
        (words.duration(150), "2.5 min"),
        (words.names(["a,b", " c", "", "温度"]), '"a,b", " c", "", 温度'),
        (words.names(list("abcdefgh"), 2), "a, b and 6 more"),
        (words.plain("a\x1b[2J\n\u202eb\ud800"), r"a\x1b[2J\n\u202eb\ud800"),
    ],
)
def test_wording(text, expected):
    assert text == expected


@given(st.floats(-16, 3))
def test_the_stated_bound_is_never_below_the_proven_one(power):
    gap = 10**power
    text = words.excess(gap).replace(",", "")
    stated = float(text[:-1]) / 100 if text.endswith("%") else float(text.split()[0]) - 1
    assert math.expm1(gap / 2) * (1 - 1e-9) <= stated <= max(1e-8, 1.1 * math.expm1(gap / 2))
