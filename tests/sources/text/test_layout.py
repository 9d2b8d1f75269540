import pytest

TABLE = {"a": [1.5, 4, 7], "b": [2, -5.25, 8], "c": [3, 6, 9.5]}
ROWS = "1.5,2,3\n4,-5.25,6\n7,8,9.5\n"
CLEAN = "a,b,c\n" + ROWS
EUROPEAN = ROWS.replace(",", ";").replace(".", ",")
UNNAMED = dict(zip(["x0", "x1", "x2"], TABLE.values(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", mark) for mark in [";", "\t", "|", " ", ", ", " ; ", " \t"]),
        "a\t\tb\tc\n1.5\t2\t3\n4\t\t-5.25\t6\n7\t\t8\t\t9.5\n",
        "   a      b    c \n 1.5      2    3\n   4  -5.25    6  \n   7      8  9.5",
        '"a", "b", "c"\n"1.5", "2", "3"\n"4", "-5.25", "6"\n"7", "8", "9.5"\n',
        "a;b;c\n" + EUROPEAN,
        ("a;b;c\n" + EUROPEAN).replace(";", " "),
        'a,b,c\n"1,5",2,3\n4,"-5,25",6\n7,8,"9,5"\n',
        "sep=;\na;b;c\n" + EUROPEAN,
        "SchemaResolver of 2024\n" + CLEAN,
        "SchemaResolver,,\n,,\n" + CLEAN,
        'A "title\nExported: 2024-01-05, by Ann\n\n' + CLEAN,
        "Depth, width, height\n" + "a;b;c\n" + EUROPEAN,
        "Rows,3\n" + CLEAN,
        "SchemaResolver of 2024\n" + CLEAN.replace(",", " ").replace("a", "\na"),
        "\n\n" + CLEAN + "\n  \n,,\n",
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("3\n", "3\n , ,\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", ",,,\n"),
        "a,b,c,\n" + ROWS,
        "a,b,c\n" + ROWS.replace("\n", ",\n"),
        "# made by hand\n" * 5000 + CLEAN,
        "# one, two, three\n" + CLEAN,
        CLEAN.replace("3\n", "3\n# a note\n# one, two, three\n"),
        "# a,b,c\n" + ROWS,
        f"```csv\n{CLEAN}```\n",
        "# a b c\n" + ROWS.replace(",", " "),
        "a,b,c\nm,kg,(count)\n" + ROWS,
        "a,b,c\n---,---,---\n" + ROWS,
        CLEAN.replace("3\n", "3\n\ufeffa,b,c\n"),
    ],
    ids=lambda text: ascii(text[-60:]),
)
def test_an_ordinary_file_reads_as_a_clean_one(read, text):
    assert read(text) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        EUROPEAN,
        EUROPEAN.replace(";", " "),
        ROWS.replace("\n", ",\n"),
        ROWS.replace(",", ", "),
        "SchemaResolver\n" + ROWS,
        "My own resolver\n\n" + ROWS.replace(",", ", "),
        "# no names here\n" + ROWS,
    ],
)
def test_a_file_with_no_header_keeps_its_first_row(read, text):
    assert read(text) == UNNAMED
    assert read.guesses["header"] is False


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("x\n1\n2.5\n", {"x": [1, 2.5]}),
        ("body mass\n1\n2.5\n", {"body mass": [1, 2.5]}),
        ("1\n2.5\n", {"x0": [1, 2.5]}),
        ("1,2\n", {"x0": [1], "x1": [2]}),
        ("0,1\n1,0\n1,1\n0,0\n", {"x0": [0, 1, 1, 0], "x1": [1, 0, 1, 0]}),
        ("NA,2\n3,4\n", {"x0": [None, 3], "x1": [2, 4]}),
        ("a,b\nNA,NA\n3,4\n", {"a": [None, 3], "b": [None, 4]}),
        ("ann,1\nbob,2\n", {"x0": ["ann", "bob"], "x1": [1, 2]}),
        ("ann,NA,NA\nbob,1,2\n", {"x0": ["ann", "bob"], "x1": [None, 1], "x2": [None, 2]}),
        ("1,2,3\n4,5,6\n", {"x0": [1, 4], "x1": [2, 5], "x2": [3, 6]}),
        ("Na,Mg\n1,2\n", {"Na": [1], "Mg": [2]}),
        ("a,a,,a_2\n1,2,3,4\n", {"a": [1], "a_3": [2], "x2": [3], "a_2": [4]}),
        ('"a,\n""b""",[é]*\n1,2\n', {'a, "b"': [1], "[é]*": [2]}),
        ("land,2019,2020\nfr,1,2\n", {"land": ["fr"], "2019": [1], "2020": [2]}),
        ("id,2019,2020\n7,1,2\n", {"id": [7], "2019": [1], "2020": [2]}),
        ("1990,1995\n1980,2001\n", {"x0": [1990, 1980], "x1": [1995, 2001]}),
        ("0,1\n.5,.25\n1.5,2.5\n.5,3.5\n", {"0": [0.5, 1.5, 0.5], "1": [0.25, 2.5, 3.5]}),
        (",a\n0,5\n1,6\n", {"__index_level_0__": [0, 1], "a": [5, 6]}),
        (",0,1\n0,5,6\n", {"__index_level_0__": [0], "0": [5], "1": [6]}),
        (",a\n0.5,5\n1,6\n", {"x0": [0.5, 1], "a": [5, 6]}),
        ('"a" "b"\n"1" 5 6\n"2" 7 8\n', {"__index_level_0__": [1, 2], "a": [5, 7], "b": [6, 8]}),
        ('n x\n"a  b"  5\n"" 6\n', {"n": ["a  b", None], "x": [5, 6]}),
        ("colour,x\n#f00,1\n#0f0,2\n", {"colour": ["#f00", "#0f0"], "x": [1, 2]}),
        ("#,x\n1,5\n2,6\n", {"#": [1, 2], "x": [5, 6]}),
        ("x,ids\n1,2;3;4\n5,6;7;8\n", {"x": [1, 5], "ids": ["2;3;4", "6;7;8"]}),
        ("x\tnote\n1\ta, b\n5\tc, d\n", {"x": [1, 5], "note": ["a, b", "c, d"]}),
        ("a\tb\tc\n1\t\t3\n4\t5\t\n", {"a": [1, 4], "b": [None, 5], "c": [3, None]}),
        ("a,b\n", {"a": [], "b": []}),
        ("\n", {}),
        ("", {}),
    ],
)
def test_names_and_odd_shapes(read, text, table):
    assert read(text) == table


@pytest.mark.parametrize(
    ("text", "words", "flags", "table"),
    [
        ("a,5\n1,2\n", "--header or --no-header", {"header": True}, {"a": [1], "5": [2]}),
        (
            "0,1,2\n3,4,5\n",
            "--header or --no-header",
            {"header": False},
            {"x0": [0, 3], "x1": [1, 4], "x2": [2, 5]},
        ),
        ("3\n" + ROWS, "--skip-rows", {"skip_rows": 1}, UNNAMED),
        ("x\n1,5\n2,5\n", "--decimal", {"decimal": ","}, {"x": [1.5, 2.5]}),
    ],
)
def test_an_ambiguous_layout_names_the_flag_that_settles_it(read, text, words, flags, table):
    assert words in read.refusal(text)
    assert read(text, **flags) == table


@pytest.mark.parametrize(
    "text", ["a,b\n1,5,2,5\n3,5,4,5\n", "a,b\n1,5,2\n3,5,4\n", "a,b,c\n1,2\n4,5\n"]
)
def test_a_header_that_does_not_match_its_rows_is_no_title(read, text):
    assert "data.csv, line " in read.refusal(text)


def test_flags_override_guesses(read):
    assert read(CLEAN.replace(",", ":"), delimiter=":") == TABLE
    assert read(CLEAN.replace(",", "  "), delimiter="space") == TABLE
    assert read(CLEAN.replace(",", "\t"), delimiter="tab") == TABLE
    assert read("1,2\n3,4\n", header=True) == {"1": [3], "2": [4]}
    assert read(CLEAN, skip_rows=1) == UNNAMED
    assert "line 1: 'a'" in read.refusal(CLEAN, header=False)
    assert "--delimiter must be" in read.refusal(CLEAN, delimiter="::")


def test_the_guesses_given_as_flags_read_the_same(read):
    text = "Title\n\na;b;c\n" + EUROPEAN
    read(text)
    flags = {
        name: value for name, value in read.guesses.items() if name not in ("notes", "written")
    }
    assert (flags["delimiter"], flags["decimal"], flags["skip_rows"]) == (";", ",", 2)
    assert read(text, **flags) == TABLE
