import itertools

import numpy as np
import pandas as pd
import pytest

import mvce
from mvce.sources.text import totals

X = np.random.default_rng(1).normal([20, 1500, 0], [5, 300, 2], (60, 3))


def row(label, values):
    return ",".join([label, *("" if np.isnan(v) else f"{v:.2f}" for v in values)]) + "\n"


def rows(part):
    return "".join(row("site", values) for values in part)


ROWS, SUM = rows(X), row("Σ", X.sum(0))
GROUPS = np.split(X, [1, 20, 22, 23, 45])
BELOW = "".join(rows(group) + row("Σ", group.sum(0)) for group in GROUPS)
ABOVE = "".join(row("Σ", group.sum(0)) + rows(group) for group in GROUPS)
STATISTICS = X.mean(0), X.std(0, ddof=1), X.min(0), X.max(0), X.sum(0)
SHEETS = {
    "last": ROWS + SUM,
    "first": SUM + ROWS,
    "both": SUM + ROWS + SUM,
    "no label": ROWS + row("", X.sum(0)),
    "sorted": rows(X[:30]) + SUM + rows(X[30:]),
    "added to": rows(X[:30]) + row("Σ", X[:30].sum(0)) + rows(X[30:]),
    "a gap": ROWS + row("Σ", X.sum(0) * [1, np.nan, 1]),
    "mixed": ROWS + row("Σ", [X[:, 0].mean(), *X.sum(0)[1:]]),
    "mean": ROWS + row("All", X.mean(0)),
    "statistics": ROWS + "".join(row("s", values) for values in STATISTICS),
    "subtotals": BELOW,
    "nested": BELOW + SUM,
    "outline": ABOVE + SUM,
    "outline, total first": SUM + ABOVE,
}


@pytest.mark.parametrize("name", SHEETS)
def test_totals_are_passed_over_and_reported(read, name):
    text = "name,a,b,c\n" + SHEETS[name]
    assert read(text, where="a > 0")["a"] == X[:, 0].round(2).tolist()
    assert read.guesses["notes"][0].startswith("Passed over as totals")
    assert len(read(text, totals=False)["a"]) == SHEETS[name].count("\n")


def test_a_label_among_years_or_dates_costs_them_nothing(read, small_blocks):
    for label, type_ in ("2024", "double"), ("2024-01-05", "date32[day]"):
        table = read("when,a,b,c\n" + ROWS.replace("site", label) + SUM)
        assert (len(table["when"]), read.schema.types[0]) == (60, type_)


def test_a_table_too_long_to_hold(read, small_blocks, monkeypatch):
    monkeypatch.setattr(totals, "_HELD_CELLS", 100)
    for text in ROWS + SUM, SUM + ROWS:
        assert read("name,a,b,c\n" + text)["a"] == X[:, 0].round(2).tolist()
    assert "--totals" in read.refusal("name,a,b,c\n" + BELOW)


def test_where_arithmetic_cannot_tell_a_flag_does(read):
    assert read("name,x\nann,1\nbob,2\nTotal,3\n")["x"] == [1, 2]
    assert read("name,x\nann,1\nbob,2\ncy,3\n")["x"] == [1, 2, 3]
    text = "name,x\nann,1\nbob,2\nTotal,9\n"
    assert "line 4: 'Total,9' seems to sum up" in read.refusal(text)
    assert read(text, totals=True)["x"] == [1, 2]
    for flags in {"totals": False}, {"where": "true"}, {"where": "name <> 'Total'"}:
        assert read(text, **flags)["x"] == [1, 2, 9]


def test_the_margins_of_a_pivot_table(tmp_path):
    long = pd.DataFrame(X.round(2), columns=list("abc")).rename_axis("site").reset_index()
    pivot = long.melt("site").pivot_table("value", "site", "variable", "sum", margins=True)
    pivot.to_csv(tmp_path / "a.csv")
    result = mvce.fit(tmp_path / "a.csv", exclude="site")
    assert (result.rows, result.columns, result.left_out["All"]) == (60, list("abc"), "total")


def ordinary(rng, n, d):
    yield rng.standard_normal((n, d)).round(3)
    yield rng.standard_cauchy((n, d))
    yield rng.lognormal(0, 2, (n, d)).round(2)
    yield rng.poisson(1, (n, d)).astype(float)
    yield rng.integers(1, 6, (n, 1)) * rng.random(d)  # a quantity, its price, its tax
    yield rng.standard_normal((n, d)).cumsum(axis=0)
    yield np.arange(n)[:, None] * rng.random(d)
    yield np.where(np.isin(np.arange(n), [2, n - 1])[:, None], 1e30, rng.random((n, d)))
    yield np.tile(rng.random(d), (n, 1))
    yield np.array([*itertools.product([-1.682, 1.682], repeat=min(d, 5)), [0] * min(d, 5)])


@pytest.mark.parametrize(("n", "d"), list(itertools.product([5, 30, 400], [1, 3, 10])))
def test_ordinary_rows_are_not_taken_for_totals(n, d):
    rng = np.random.default_rng(0)
    for values in (values for _ in range(4) for values in ordinary(rng, n, d)):
        (finder := totals.TotalsFinder()).add(values)
        assert not any(
            match.sure or match.evidence >= totals.LIKELY for match in finder.totals(True)
        )
