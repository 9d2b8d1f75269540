"""Rows above the data, and columns and lines that are not data."""

import numpy as np
import pandas as pd
import pytest

X = np.random.default_rng(1).normal([20, 1500, 3], [5, 300, 2], (40, 3)).round(2)
ROWS = "".join(f"{a},{b},{c}\n" for a, b, c in X)
LABELLED = "".join(f"site{i},{row}\n" for i, row in enumerate(ROWS.split()))


def numbers(table):
    """The columns that would be coordinates, which must hold all of X."""
    names = [n for n, v in table.items() if isinstance(v[0], float) and "__index" not in n]
    np.testing.assert_array_equal([table[name] for name in names], X.T)
    return names


@pytest.mark.parametrize(
    ("header", "names"),
    [
        *(
            (f"t,a,b\n{u}\n", "t a b")
            for u in ("second,Volt,Volt", "s,m/s^2,1", "秒,,-", "1/s,%,°")
        ),
        ("t,a,b\ns,V,V\nSmp,Avg,Max\n===,===,===\n", "t a b"),
        ('"TOA5","site","model","1","os"\n"t","a","b"\n"s","V","V"\n"","Avg","Avg"\n', "t a b"),
        ("left,left,right\nx,y,x\n", "left_x left_y right_x"),
        ("left,,right\nx,y,x\nmm,mm,mm\n", "left_x left_y right_x"),
        ("t,t,t\n2021,2022,2023\n", "t_2021 t_2022 t_2023"),
        ("t,t,t\n0,1,2\n", "t_0 t_1 t_2"),
        ("2023,2022,2021\n", "2023 2022 2021"),
    ],
)
def test_the_names_survive_any_header(read, header, names):
    assert numbers(read(header + ROWS)) == names.split()


@pytest.mark.parametrize("names", ["2023,2022,2021", "1,2,3", "400,410,420", "10,20,50"])
def test_numbers_beside_a_corner_label_are_names(read, names):
    assert numbers(read(f"sample,{names}\n{LABELLED}")) == names.split(",")


@pytest.mark.parametrize(
    "text",
    [
        "400,410,420\n" + ROWS,
        "sample,9.5,8.5,7.25\nA,.1,.2,.3\nB,.2,.1,.4\nC,.3,.3,.1\n",
        "1,2,3\n" + "".join(f"{k % 5},{k * k % 5},{k % 3 + 15}\n" for k in range(30)),
        pd.Series(X[:, 0]).to_csv(index=False),
    ],
    ids=range(4),
)
def test_numbers_that_may_be_names_are_not_taken_for_an_outlier(read, text):
    assert "--header or --no-header" in read.refusal(text)
    assert list(read(text, header=True)) == text.split()[0].split(",")


def test_a_first_row_of_zeros_is_data(read):
    assert read("0,0,0\n" + ROWS)["x0"][0] == 0


def test_a_flag_states_the_rows_of_the_header(read):
    text = "t,a,b\n1,10,100\n" + ROWS
    assert len(read(text)["t"]) == 41
    assert numbers(read(text, header_rows=2)) == ["t", "a", "b"]
    assert numbers(read(ROWS, header_rows=0)) == ["x0", "x1", "x2"]
    assert "line 2: 's'" in read.refusal("t,a,b\ns,V,V\n" + ROWS, header_rows=1)
    assert "disagree" in read.refusal(text, header=False, header_rows=2)


@pytest.mark.parametrize(
    "index",
    [
        np.arange(40) % 7,
        pd.MultiIndex.from_product([range(8), range(5)]),
        pd.Index([f"s{k}" for k in range(40)], name="site"),
    ],
    ids=["repeated", "levels", "named"],
)
@pytest.mark.parametrize("levels", [False, True])
def test_what_pandas_writes(read, index, levels):
    columns = pd.MultiIndex.from_product([["v"], list("abc")]) if levels else ["v_a", "v_b", "v_c"]
    assert numbers(read(pd.DataFrame(X, index, columns).to_csv())) == ["v_a", "v_b", "v_c"]


def test_a_series_has_a_header(read):
    assert read(pd.Series(X[:, 0]).to_csv())["0"] == X[:, 0].tolist()


@pytest.mark.parametrize(
    "line", ["// checked", "% 3 more", "# 1,2,3", "#1,2,3", "Source: us", "Source: us,,"]
)
def test_comments_are_passed_over_and_reported(read, line):
    assert numbers(read(f"t,a,b\n{ROWS}{line}\n")) == ["t", "a", "b"]
    assert read.guesses["notes"] == ["Passed over as comments: line 42."]


def test_a_row_that_was_commented_out_is_no_data(read):
    assert numbers(read(f"site,t,a,b\n{LABELLED}# site9,1,2,3\n")) == ["t", "a", "b"]


@pytest.mark.parametrize(
    "cell",
    [
        lambda k: f"{k % 30 + 1}{'ABCDEFGHLM'[k % 10]}",
        lambda k: f"{k}{'a' * (k % 3 == 0)}",
        lambda k: f'"[{k}.5, 2]"',
        lambda k: f'"({k}, 2)"',
    ],
    ids=["seats", "houses", "lists", "pairs"],
)
def test_codes_and_lists_are_text(read, cell):
    rows = "".join(f"{cell(k)},{row}\n" for k, row in enumerate(ROWS.split()))
    assert numbers(read("code,t,a,b\n" + rows)) == ["t", "a", "b"]


def test_one_number_is_not_split_in_two(read):
    assert read("mass\n21.5 kg\n20 kg\n") == {"mass": [21.5, 20]}
    text = "21,73\n19,05\n20,5\n"
    assert "line 2: in '19,05'" in read.refusal(text)
    assert read(text, decimal=",") == {"x0": [21.73, 19.05, 20.5]}
    assert read(text, delimiter=",")["x1"] == [73, 5, 5]


@pytest.mark.parametrize(
    ("cells", "flag", "values"),
    [
        (["007", "7", "12"], "--by", ["007", "7", "12"]),
        (["1", "2", "1A"], "--id", ["1", "2", "1A"]),
        (["1.1", "1.10", "2"], "--by", ["1.1", "1.10", "2"]),
        (["9007199254740993", "", "-3"], "--id", [2**53 + 1, None, -3]),
        (["0.5", "1.0", "2"], "--factors", [0.5, 1, 2]),
        (["0.50", "1e3", "2"], "--time", [0.5, 1000, 2]),
        (["5m", "5m", "NA"], "--by", ["5m", "5m", "NA"]),
    ],
)
def test_a_label_keeps_its_meaning(read, small_blocks, cells, flag, values):
    rows = [cells[0]] * 200 + cells
    text = "k,x\n" + "".join(f"{cell},0.5\n" for cell in rows)
    assert read(text, {"k": flag})["k"] == [values[0]] * 200 + values


NAMES = "temp,speed,flow\n"
LOGGER = "TOA5,1111,CPU:met.CR1\n" + NAMES + "Deg C,m/s,l\nAvg,Avg,Smp\n"


@pytest.mark.parametrize(
    "head",
    [
        LOGGER,
        "Logger,CR1000,1111\n" + NAMES,
        "Site: mast,Rate=10,2025-03-10\n" + NAMES,
        "Logger,CR1000,1111\nSite,mast,v1.2.3\n" + NAMES,
        "#group,false,false\n#datatype,double,double\n#default,,\n" + NAMES,
        "Export 1\n" + NAMES,
        "Serial,1111\n" + NAMES,
    ],
)
def test_lines_about_the_file_are_no_names_and_may_come_again(read, small_blocks, head):
    assert numbers(read(head + ROWS)) == ["temp", "speed", "flow"]
    rows = ROWS.splitlines(keepends=True)
    joined = "".join([head, *rows[:25], "\n", head.replace("1", "7"), *rows[25:]])
    assert numbers(read(joined)) == ["temp", "speed", "flow"]


@pytest.mark.parametrize("head", ["Logger,11,7,12\n", "Station,Mast,Model,Rover\n"])
def test_a_line_that_may_be_about_the_file_names_the_flag(read, head):
    text = f"{head}time,{NAMES}" + "".join(f"2025-03-10,{row}\n" for row in ROWS.split())
    assert "--header or --skip-rows 1" in read.refusal(text)
    assert numbers(read(text, skip_rows=1)) == ["temp", "speed", "flow"]
    assert numbers(read(text, header=True)) == head.strip().split(",")[1:]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("ns=2;s=T,a:b,c\nkelvin,volts,metres\n", "ns=2;s=T a:b c"),
        ("#time,a,b\nseconds,volts,metres\n", "#time a b"),
        ("left,left,right\n1,2,1\n", "left_1 left_2 right_1"),
        ("1,1,2\nx,y,x\n", "1_x 1_y 2_x"),
        ("1,1,2\n1,2,1\n", "1_1 1_2 2_1"),
        ("left,,t\nx,y,t\n", "left_x left_y t"),
    ],
)
def test_numbers_may_stand_in_any_row_of_a_header(read, header, names):
    assert numbers(read(header + ROWS)) == names.split()


def test_a_numeric_row_of_the_header_may_come_again(read):
    head, rows = "left,left,right\n1,2,1\n", ROWS.splitlines(keepends=True)
    assert numbers(read("".join([head, *rows[:25], head, *rows[25:]])))[0] == "left_1"


@pytest.mark.parametrize(
    "text",
    [
        "t,a,b\n200,9000,100\n" + ROWS,
        "site,t,a,b\nHeight m,2,2,10\n" + LABELLED,
        "a,a,b,b\n1,2,1,2\n" + "".join(f"{k % 5},{k % 3},{k % 4},{k % 7}\n" for k in range(30)),
    ],
    ids=range(3),
)
def test_a_second_row_that_may_be_more_of_the_header_names_the_flag(read, text):
    assert "line 2" in (message := read.refusal(text))
    assert "--header-rows" in message
    rows = [len(next(iter(read(text, header_rows=n).values()))) for n in (1, 2)]
    assert rows == [text.count("\n") - 1, text.count("\n") - 2]


def test_rows_that_resemble_the_title_are_data(read):
    rows = "".join(f"site{k},{t},{'5' * (k % 2)}\n" for k, t in enumerate(X[:, 0]))
    assert read("site1,3\n\nsite,t,rare\n" + rows)["t"] == X[:, 0].tolist()


def test_numbers_above_the_names_name_the_flag(read):
    assert "give --skip-rows 1" in read.refusal(text := "2025,3,10\nt,a,b\n" + ROWS)
    assert numbers(read(text, skip_rows=1)) == ["t", "a", "b"]
