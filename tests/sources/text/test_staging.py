import datetime
import json
import re
import shlex
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.cli import main
from tests.support import mvce_command

LATE = 600


def late(early, last, mark=","):
    """A file whose column x changes long after the rows from which types are guessed."""
    return f"k{mark}x\n" + f"1{mark}{early}\n" * LATE + "".join(f"2{mark}{x}\n" for x in last)


@pytest.mark.parametrize(
    ("early", "last", "mark", "values"),
    [
        ("3", ["3.5"], ",", [3, 3.5]),
        ("3", ["3,5"], ";", [3, 3.5]),
        ("1.234", ["3,5"], ";", [1234, 3.5]),
        ("1.234", ["3.5"], ";", [1.234, 3.5]),
        ("1,234", ["3,5"], "\t", [1.234, 3.5]),
        ("", ["3.5"], ",", [None, 3.5]),
        ("", ["3 kg"], ",", [None, 3]),
        ("", ["word"], ",", [None, "word"]),
        ("word", ["3"], ",", ["word", "3"]),
        ("true", ["perhaps"], ",", ["true", "perhaps"]),
        ("2024-01-05", ["2024-13-45"], ",", ["2024-01-05", "2024-13-45"]),
    ],
)
def test_a_late_change_is_read_rightly(read, small_blocks, early, last, mark, values):
    assert read(late(early, last, mark))["x"] == [values[0]] * LATE + values[1:]


def test_a_stray_word_on_row_500_000_is_reported_with_its_line(read):
    rows = "10,20\n" * 499_999 + "10,oops\n" + "10,20\n" * 1000
    assert "line 500,001: 'oops' in column 'y'" in read.refusal("x,y\n" + rows)


def test_numbers_under_many_words_are_not_passed_over_as_text(read, small_blocks):
    text = late("pending", ["3.5"] * 100)
    assert "line 2: 'pending'" in read.refusal(text)
    assert read(text, missing_value="pending")["x"] == [None] * LATE + [3.5] * 100


@pytest.mark.parametrize("flags", [{"columns": "k"}, {"exclude": "x"}])
def test_a_stray_in_an_unused_column_is_kept_as_text(read, small_blocks, flags):
    assert read(late("3.50", ["oops"]), **flags)["x"] == ["3.50"] * LATE + ["oops"]


def test_a_named_column_of_words_is_reported(read):
    assert "line 2: 'ann' in column 'x'" in read.refusal("k,x\n1,ann\n", columns="k,x")


def test_other_columns_have_their_types(read):
    table = read(
        "flag,day,time,zoned,none,land,host,date,x\n"
        "TRUE,2024-01-05,2024-01-05,2024-01-05T10:00:00+01:00,,NA,192.168.100.200,05.01.2024,1\n"
        "false,NA,2024-01-05 10:00:00.5,2024-01-05T10:00:00Z,NA,FR,10.0.0.1,06.01.2024,2\n"
    )
    assert read.schema.types == [
        *(pa.bool_(), pa.date32(), pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.null()),
        *(pa.string(), pa.string(), pa.string(), pa.float64()),
    ]
    assert table["flag"] == [True, False]
    assert table["day"] == [datetime.date(2024, 1, 5), None]
    assert table["land"] == ["NA", "FR"]


def test_rows_are_written_as_they_come(read, small_blocks, monkeypatch):
    monkeypatch.setattr("mvce.base.io.parquet_writer.GROUP_BYTES", 2000)
    assert read("x\n" + "".join(f"{k}\n" for k in range(3000)))["x"] == list(range(3000))
    assert pq.read_metadata(read.target).num_row_groups >= 10


@pytest.mark.parametrize(
    ("name", "rows", "dims", "log_volume"),
    [
        ("Skin_NonSkin.txt", 245_057, 4, 17.859481),
        ("CASP.csv", 45_730, 10, 64.529351),
        ("HTRU_2.csv", 17_898, 9, 32.653647),
        ("winequality-white.csv", 4_898, 12, 13.290110),
    ],
)
def test_public_files_need_no_flags(public_data, name, rows, dims, log_volume):
    result = mvce.fit(public_data / name)
    assert (result.rows, len(result.columns)) == (rows, dims)
    assert result.log_volume == pytest.approx(log_volume, abs=2e-6)


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    text = (Path(__file__).parents[3] / "docs" / "text.md").read_text(encoding="utf-8")
    write, fit = map(shlex.split, re.search(r"```sh\n(.*?)```", text, re.DOTALL)[1].splitlines())
    monkeypatch.chdir(tmp_path)
    Path(write[-1]).write_text(write[1].replace("\\n", "\n"))
    assert main([*fit[1:], "--out", "result.json"]) == 0
    result = mvce.load("result.json")
    assert (result.rows, result.rows_skipped) == (3, 1)


def test_the_command_fits_a_spreadsheet_export_and_names_its_rows(tmp_path):
    path = tmp_path / "Maße [1].dat"
    rows = "0;0,5;0,5\r\n;;\r\n1;1;1\r\n2;-1;1\r\n3;-999;7\r\n4;1;-1\r\n5;-1;-1\r\n"
    path.write_text("Platte;;\r\n;Höhe;Breite\r\n" + rows, encoding="cp1252", newline="")
    result = json.loads(mvce_command("fit", path, "--missing-value", "-999", "--json").stdout)
    assert (result["columns"], result["rows"], result["rows_skipped"]) == (["Höhe", "Breite"], 5, 1)
    assert result["log_volume"] == pytest.approx(1.837877, abs=1e-6)  # a circle of area 2π
    assert {row["row"] for row in result["support"]} == {1, 2, 4, 5}
