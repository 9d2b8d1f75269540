"""What a sheet shows beyond its cells' values: merged cells, and formulas."""

import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import mvce
from tests.sources.helpers import holds, opened, refusal

openpyxl = pytest.importorskip("openpyxl")

ROWS = [["a", "b"], [1, 5], [2, 3], [4, 9]]


def saved(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path := path / "a.xlsx")
    return path


def rewritten(path, *pairs):
    """The workbook as another program would have saved it."""
    with zipfile.ZipFile(path) as file:
        parts = {name: file.read(name).decode() for name in file.namelist()}
    for old, new in pairs:
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    with zipfile.ZipFile(path, "w") as file:
        for name, part in parts.items():
            file.writestr(name, part)
    return path


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("keys", [["pump A", "pump B"], [1.125, 7.5], ["007", "7"]], ids=str)
def test_an_index_that_pandas_merged_belongs_to_all_its_rows(tmp_path, keys, levels):
    times = [datetime(2025, 3, 10) + timedelta(hours=k) for k in range(12)]
    index = pd.MultiIndex.from_product([["n", "s"], keys, times], names=["site", "unit", "time"])
    names = ["v_1", "v_2", "w_1", "w_2"]
    columns = pd.MultiIndex.from_product([["v", "w"], [1, 2]]) if levels else names
    frame = pd.DataFrame(np.random.default_rng(0).normal(50, 1, (48, 4)), index, columns)
    frame.to_excel(tmp_path / "a.xlsx", engine="openpyxl")
    frame.columns = names
    options = {"by": "site,unit", "time": "time", "window": "6h"}
    got, right = (mvce.fit(data, **options) for data in (tmp_path / "a.xlsx", frame.reset_index()))
    assert list(got) == list(right)
    for key, group in got.items():
        assert (group.rows, group.columns) == (6, names)
        assert group.log_volume == pytest.approx(right[key].log_volume)


def test_merged_titles_headers_and_numbers(tmp_path):
    head = [["Rig 7"], [], ["load", "left", None, "speed"], [None, "x", "y"]]
    rows = [[1.5, 1, 2, 3], [None, 4, 5, 6], [], [2.5, 7, 8, 9], [None, 1, 1, 1]]
    path = saved(tmp_path, head + rows, ["A1:D2", "A3:A4", "B3:C3", "D3:D4", "A5:A7"])
    load = [1.5, 1.5, 2.5, np.nan]
    holds(opened(path), load=load, left_x=[1, 4, 7, 1], left_y=[2, 5, 8, 1], speed=[3, 6, 9, 1])


@pytest.mark.parametrize("placeholder", ["<v />", "", "<v>0</v>"])
def test_formulas_with_no_saved_value_are_counted_and_named(tmp_path, placeholder):
    path = saved(tmp_path, [*ROWS, ["=50*2", "=A2"], [3, "=A3"]])
    result = mvce.fit(rewritten(path, ("<v />", placeholder)))
    assert (result.rows, result.rows_skipped) == (3, 2)
    assert "3 formulas with no saved value (A5, B5" in " ".join(str(result).split())


def test_formulas_with_a_saved_value_are_read(tmp_path):
    path = saved(tmp_path, [*ROWS, ["=1-1", 2], ["=T(1)", "=T(1)"]])
    text = [(f'r="{cell}"', f'r="{cell}" t="str"') for cell in ("A6", "B6")]
    rewritten(path, ("1-1</f><v />", "1-1</f><v>0</v>"), ('fullCalcOnLoad="1"', ""), *text)
    holds(opened(path), a=[1, 2, 4, 0], b=[5, 3, 9, 2])


def test_formulas_that_a_fit_cannot_do_without_are_refused(tmp_path):
    with pytest.raises(mvce.InputError, match=r"no saved value \(A5\) in the column 'a'"):
        mvce.fit(saved(tmp_path, [*ROWS, ["=A2", 1]]), by="a")
    assert "and no other numbers" in refusal(saved(tmp_path, [["a"], ["=1"], ["=2"]]))


def test_a_date_is_the_key_that_it_is_in_a_table(tmp_path):
    days = [date(2025, 3, 1), date(2025, 3, 2)]
    path = saved(tmp_path, [["day", "x"], *([day, 1.5] for day in days)])
    assert list(mvce.fit(path, by="day")) == list(mvce.fit({"day": days, "x": [1, 2]}, by="day"))


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    book = openpyxl.load_workbook(path := saved(tmp_path, [["Exported from rig 7"]]))
    for row in ROWS:
        (book["data"] if "data" in book else book.create_sheet("data")).append(list(map(str, row)))
    book.save(path)
    holds(opened(path), a=[1, 2, 4], b=[5, 3, 9])
