import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st


def column(*cells, mark=";"):
    return f"k{mark}x\n" + "".join(f'1{mark}"{cell}"\n' for cell in cells)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30),
    st.sampled_from(["{!r}", "{:.25e}", "{:,.30f}", " {:+.17g} "]),
    st.booleans(),
)
def test_every_value_is_the_nearest_double(read, values, form, european):
    cells = [form.format(value) for value in [0.5, *values]]
    written = [c.translate(str.maketrans(".,", ",.")) for c in cells] if european else cells
    assert read(column(*written), totals=False)["x"] == [
        float(cell.replace(",", "")) for cell in cells
    ]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["9007199254740993", "2.2250738585072011e-308"], [2.0**53, 2.225073858507201e-308]),
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["1 234,5", "1\u00a0234", "1\u202f234"], [1234.5, 1234, 1234]),
        (["1'234.5", "+7", ".5", "5."], [1234.5, 7, 0.5, 5]),
        (["−1.5", "(2.5)", "3.5-", "1.5D+02", "1e−2"], [-1.5, -2.5, -3.5, 150, 0.01]),
        (["1,5E+02", "-Inf"], [150, -math.inf]),
        (["$1,200.50", "-$3", "($4)"], [1200.5, -3, -4]),
        (["1,5 €", "2 €"], [1.5, 2]),
        (["－１２．５", "7"], [-12.5, 7]),
        (["45%", "0.5%"], [45, 0.5]),
        (["12 kg", "3.5kg", "n/a"], [12, 3.5, None]),
        (["1", "", "NA", "n/a", "#N/A", "NULL", "None", "?", "-", "\\N"], [1, *[None] * 9]),
    ],
)
def test_spellings(read, cells, values):
    assert read(column(*cells))["x"] == values


@pytest.mark.parametrize(
    "stray",
    ["oops", "#DIV/0!", "about 5", "<0.1", "1,5", "12,34", "1.2.3", "0x10", "10²", "5 kg"],
)
def test_a_stray_cell_is_reported_with_its_line(read, stray):
    message = read.refusal(column("1.5", "2.5", stray, "4"))
    assert f"data.csv, line 4: {stray!r} in column 'x'" in message


@pytest.mark.parametrize("cells", [("1 kg", "2 kg", "300 g"), ("5%", "6%", "0.07")])
def test_units_must_agree(read, cells):
    assert f"line 4: {cells[2]!r}" in read.refusal(column(*cells))


@pytest.mark.parametrize(("cell", "mark"), [("1,234", ";"), ("1.234", ";"), ("1,234", "\t")])
def test_a_mark_that_could_be_either_is_refused(read, cell, mark):
    text = column("7", cell, mark=mark)
    assert f"line 3: in {cell!r}" in read.refusal(text)
    assert read(text, decimal=cell[1])["x"] == [7, 1.234]
    assert read(text, thousands=cell[1])["x"] == [7, 1234]


def test_a_file_of_commas_has_decimal_points(read):
    assert read(column("7", "1.234", mark=","))["x"] == [7, 1.234]
    assert read(column("7", "1,234", mark=","))["x"] == [7, 1234]
    assert "--thousands" in read.refusal(column("7,125", "1,234", mark=","))


def test_one_column_settles_the_mark_for_another(read):
    assert read("a;b\n1.234;0,5\n") == {"a": [1234], "b": [0.5]}
    assert read("a;b\n1.234;0,5\n", columns="a") == {"a": [1234], "b": [0.5]}


def test_sentinels_match_as_text_and_as_numbers(read):
    text = column("1.5", "-999", "-999.00", "ND", "-9990")
    assert read(text, missing_value=["-999", "ND"])["x"] == [1.5, None, None, None, -9990]
    assert read(column("1,5", "-999,0"), missing_value=-999)["x"] == [1.5, None]


@pytest.mark.parametrize(
    "flags", [{"decimal": "x"}, {"thousands": "7"}, {"decimal": ",", "thousands": ","}]
)
def test_impossible_marks_are_refused(read, flags):
    assert "must be" in read.refusal(column("1"), **flags)
