import csv
import io
import random

import pytest
from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st

HEAD = "x,note,y\n" + "".join(f"{k},fine,{k}\n" for k in range(100))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.text('ab ,;\t"\n#é', max_size=12), min_size=1, max_size=40),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
@example(notes=["a;a", ";"], mark=",", quoting=csv.QUOTE_MINIMAL)
@example(notes=["\n;a", ";"], mark=",", quoting=csv.QUOTE_MINIMAL)
def test_whatever_a_csv_writer_writes_is_read_back(read, small_blocks, notes, mark, quoting):
    notes = [f"<{note}>" for note in notes]
    # Lines of a cell that each look like a row are refused: see the test of swallowed rows.
    assume(
        not any(
            mark in note.partition("\n")[0] and mark in note.rpartition("\n")[2]
            for note in notes
            if "\n" in note
        )
    )
    rows = [(k, note, k / 4) for k, note in enumerate(notes)]
    csv.writer(text := io.StringIO(), delimiter=mark, quoting=quoting).writerows(["xny", *rows])
    table = read(text.getvalue())
    assert list(zip(table["x"], table["n"], table["y"], strict=True)) == rows


@pytest.mark.parametrize("note", ['a 5" pipe', '"Big" Joe', '"two\nlines, here"', "nul\0"])
def test_odd_text_costs_no_row(read, note):
    assert read(f"{HEAD}7,{note},8\n9,{note},10\n")["y"][-3:] == [99, 8, 10]


@pytest.mark.parametrize(
    "rows",
    [
        '1,"open,2\n3,fine,4\n',
        '1,"open,2\n3,fine,4\n5,"shut",6\n',
        '1,",2\n3,",4\n',
        '1,"open,2\n3,5 feet 3",4\n',
    ],
)
def test_a_quote_never_swallows_rows(read, rows):
    assert "line 102: a cell opens with a quote" in read.refusal(HEAD + rows)


@pytest.mark.parametrize(
    ("row", "words"),
    [("1,a,b,2", "has 4 cells"), ("Source", "has 1 cell,")],
)
def test_a_ragged_row_is_reported(read, small_blocks, row, words):
    message = read.refusal(f"{HEAD}{row}\n1,fine,2\n")
    assert "line 102:" in message
    assert words in message


def test_a_short_row_may_lack_unused_columns(read):
    assert read(HEAD + "7\n", columns="x")["x"][-1] == 7


def test_a_short_row_between_spaces_is_refused_since_any_cell_may_be_missing(read):
    assert "line 102:" in read.refusal(HEAD.replace(",", " ") + "7 8\n", columns="x")


def test_lines_count_titles_blanks_and_breaks_in_cells(read, small_blocks):
    text = f'Title\n\n{HEAD}\n,,\n1,"a\nb\nc",2\n# note\n3,fine,oops\n'
    assert f"line {text.count(chr(10))}: 'oops'" in read.refusal(text)


@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize("last", ["2.5", "checked"])
@pytest.mark.parametrize("seed", range(6))
def test_rows_may_leave_off_their_empty_last_cells(read, small_blocks, mark, last, seed):
    chance = random.Random(seed)
    rows = [[f"2025-03-{k + 1:02}", f"{k - 1}.5", str(k * k % 7), last] for k in range(30)]
    lengths = chance.choices([2, 3, 4], [seed % 2, seed + 1, 3], k=30)
    rows = [row[:length] for row, length in zip(rows, [3 - seed % 2, *lengths[1:]], strict=True)]
    padded = [row + [""] * (4 - len(row)) for row in rows]
    short, full = ("\n".join(map(mark.join, ["txyz", *some])) for some in (rows, padded))
    assert read(short) == read(full)
    assert len(read(short)["t"]) == 30


def test_a_last_line_that_was_cut_short_is_no_short_row(read):
    assert read(HEAD + "7,fine\n")["y"][-2:] == [99, None]
    assert "line 102:" in read.refusal(HEAD + "7,fi")


def test_a_column_that_no_row_has_names_the_flag(read):
    assert "--exclude" in read.refusal(text := "a,b,note\n1,2\n4,5\n")
    assert read(text, exclude="note")["b"] == [2, 5]
