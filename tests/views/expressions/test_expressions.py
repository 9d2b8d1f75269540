"""The distance as an expression, on real engines, against `check`."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import cache, partial

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlglot

import mvce
from mvce.cli import main
from mvce.views.expressions import in_sql
from tests.views.expressions.engines import (
    in_duckdb,
    in_polars,
    in_postgres,
    in_spark,
    postgres_server,
)

ODD = [
    'a "b"',
    "it's",
    "back\\slash",
    "`tick`",
    "select",
    "温度",
    "a.b",
    "x; --",
    "^a.*$",
    "*",
    "p",
]
HOURS = [datetime(2026, 3, 1), datetime(2026, 3, 1, 5, 30), datetime(2026, 3, 1, 0, 0, 0, 500)]
KEYS = {  # the last of each is unknown to the fit
    "text": pa.array([*ODD, "", "null", "NaN", "\\", "a\nb", "${x}", "$1 %s", "07", None, "8"]),
    "integers": pa.array([-1, 0, 2**62, 2**62 + 1, None, 2**62 + 2]),
    "floats": pa.array([0.1, 7, 1e-7, 1e20, -np.inf, np.nan, 7.4], pa.float32()),
    "whole floats": pa.array([-0.0, 7, None, 7.4]),
    "decimals": pa.array(map(Decimal, ["1.50", "2.00", "2.01"]), pa.decimal128(9, 2)),
    "booleans": pa.array([True, False, None]),
    "dates": pa.array([date(2026, 3, 1), None, date(2026, 3, 2)]),
    "times": pa.array(HOURS[::-1]),
    "zoned times": pa.array([hour.replace(tzinfo=UTC) for hour in HOURS[::-1]]),
    "times as text": pa.array([hour.isoformat() for hour in HOURS]),
    "long decimals": pa.array([Decimal(f"{10**20}.0{k}") for k in (1, 2, 3)], pa.decimal128(24, 2)),
    "bytes": pa.array([b"a", "é".encode(), b"\xff'", b"b"]),
    "durations": pa.array(timedelta(seconds=s) for s in (5, 0.25, 86_400, 90_061, 7)),
    "times of day": pa.array([time(5), time(13, 0, 0, 500), time(6)]),
}
GUID = "2aaaaaaa-aaaa-4aaa-8aaa-aaaaaaaaaaaa"
# The keys of a fit; and other data's for the same groups, and then one that is unknown.
RESPELLED = {
    "zeros": ([7, 12, 0], ["007", " 12 ", "0.0", "spare"]),
    "lost zeros": (["007", "012"], [7, 12, 13]),
    "both spellings": (["007", "7"], ["007", "7", "07"]),
    "switches": ([True, False], [1, 0, 2]),
    "fractions": ([1.5, 1e-7], ["1.50", "1E-7", "1.6"]),
    "versions": (["1.1", "1.2"], ["1.1", "1.2", "1.10"]),
    "case": ([GUID, "a"], [GUID.upper(), "a", "A"]),
    "accents": (["süd"], ["su\u0308d", "sud"]),
    "moments": (HOURS[:2], ["2026-03-01", "2026-03-01 06:30:00+01:00", "soon"]),
}


def gaussian(rows, dims, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, dims))


def table_of(X, names=None):
    return pa.table(list(X.T), names or [f"c{j}" for j in range(X.shape[1])])


def with_new_rows(X, new, names=None):
    return mvce.fit(table_of(X, names)), table_of(np.vstack([X, new]), names)


def far_from_the_origin():
    X = gaussian(60, 3) * [1, 1e-6, 1e6] + [1e9, -1e3, 0]
    return with_new_rows(X[:20], X[20:])


def flat():
    X = gaussian(40, 2) @ [[1, 0, 1, 0, 0], [0, 1, 2, 0, 0]] + [0, 0, 0, 0, 7]
    return with_new_rows(X[:10], np.vstack([X[10:], X[0] + 1e-5 * np.eye(5)]))


def point():
    return with_new_rows(np.array([[0.0, 3]]), [[0, 4], [1e-200, 3], [np.nan, 3]])


def extremes():
    X = np.vstack([gaussian(9, 2), -gaussian(9, 2)]) * 1e5
    odd = [np.nan, np.inf, -np.inf, 1.7e308, -1e200, 1e100, 1e-170, 5e-324, 0]
    new = [*([a, b] for a in odd for b in odd), *X]
    table = pa.concat_tables(
        [table_of(np.array(new)), pa.table({"c0": [None, 1.0], "c1": [1.0, None]})]
    )
    return mvce.fit(table_of(X), centered=True), table


def odd_names():
    X = gaussian(60, len(ODD) + 1)
    return with_new_rows(X[:40], X[40:], [*ODD, "not a list[1]"])


def types():
    X = gaussian(80, 8)
    table = pa.table(
        {
            "small": (X[:, 0] * 40).astype(np.int8),
            "big": (X[:, 1] * 1e18).astype(np.int64),
            "single": X[:, 2].astype(np.float32),
            "money": pa.array((Decimal(f"{x:.2f}") for x in X[:, 3]), pa.decimal128(9, 2)),
            "flag": X[:, 4] > 0,
            "at": (X[:, 5] * 1e11).astype(np.int64).astype("M8[us]"),
            "day": (X[:, 6] * 100).astype(np.int64).astype("M8[D]"),
        }
    )
    return mvce.fit(table[:40], columns=table.column_names), table


def lists():
    X = gaussian(60, 7)
    fixed = pa.array(X[:, 4:].tolist(), pa.list_(pa.float32(), 3))
    table = pa.table({"v": [*X[:-2, :4].tolist(), None, [0, 0, 0, None]], "w": fixed})
    return mvce.fit(table[:30], columns=["v[3]", "v[0]", "w"]), table


def missing_values():
    X = gaussian(40, 3) * 100
    X[[0, 30], 0], X[[1, 31], 1], X[32, 2] = -999.9, -999.9, -9999
    table = pa.table({"a": X[:, 0], "b": X[:, 1].astype(np.float32), "c": X[:, 2].astype(np.int32)})
    return mvce.fit(table[:20], missing_value=[-999.9, -9999, "n/a"]), table


def wide():
    X = gaussian(100, 60)
    return with_new_rows(X[:70], X[70:])


def by_key(kind):
    keys = KEYS[kind]
    X = gaussian(8 * len(keys), 2) + np.arange(8 * len(keys))[:, None] % len(keys)
    table = table_of(X).append_column("i", pa.concat_arrays([keys] * 8))
    known = [row for row in range(len(X) // 2) if (row + 1) % len(keys)]
    return mvce.fit(table.take(known), by="i"), table


def respelled(kind):
    def rows(keys, offsets):
        x = [10.0 * place + offset for place in range(len(keys)) for offset in offsets]
        return pa.table({"i": [key for key in keys for _ in offsets], "x": x})

    known, other = RESPELLED[kind]
    return mvce.fit(rows(known, [-1, 1]), by="i"), rows(other, [2])


def nested():
    X = gaussian(60, 3)
    inner = [{"b.c": b, "on": c > 0} for _, b, c in X.tolist()]
    records = [{"a": a, "unit": row % 2, "in": inner[row]} for row, a in enumerate(X[:, 0])]
    table = pa.table({"p": [*records[:-1], None], "q.r": X[::-1, 0]})
    return mvce.fit(table[:30], by="p.unit", columns="p.in.b.c,q.r,p.a,p.in.on"), table


def many_groups():
    """Of two columns, and of every rank."""
    rng = np.random.default_rng(0)
    X, line, unit = (
        gaussian(3000, 3),
        rng.choice(["a", "b,", None], 3000),
        rng.integers(200, size=3000),
    )
    table = pa.table({"line": line, "i": unit, "p": X[:, 0], "P_": X[:, 1], "numbers": X[:, 2]})
    return mvce.fit(table[:1800], by=["line", "i"]), table


CASES = {
    case.__name__: cache(case)
    for case in (
        far_from_the_origin,
        flat,
        point,
        extremes,
        odd_names,
        types,
        lists,
        missing_values,
        wide,
        many_groups,
    )
} | {f"by {kind}": cache(partial(by_key, kind)) for kind in KEYS}
CASES |= {kind: cache(partial(respelled, kind)) for kind in RESPELLED}


@pytest.fixture(scope="module", params=["duckdb", "polars", "postgres"])
def engine(request):
    if request.param == "postgres":
        with postgres_server() as port:
            yield partial(in_postgres, port)
    else:
        yield in_duckdb if request.param == "duckdb" else in_polars


def exported(fitted):
    return fitted if isinstance(fitted, mvce.Groups) else fitted.ellipsoid


def assert_agrees_with_check(distances, fitted, table, folder):
    """With so low a limit, `check` lists each row that it judges but for those at a centre."""
    check = mvce.check(fitted, table, out=folder / "rows.parquet", alarm_at=1e-100)
    rows = pq.read_table(folder / "rows.parquet").to_pydict()
    assert distances.count(None) == check.rows_skipped + check.rows_unknown
    assert sum(distance > 1 for distance in distances if distance) == check.outside > 0
    wanted = np.where(np.equal(distances, None), np.nan, 0)
    wanted[rows["row"]] = rows["distance"]
    found = np.array(distances, float)
    np.testing.assert_allclose(np.minimum(found, 1e148), np.minimum(wanted, 1e148), 1e-9, 1e-12)


@pytest.mark.parametrize("case", CASES)
def test_an_engine_finds_the_distances_that_check_does(engine, case, tmp_path):
    fitted, table = CASES[case]()
    assert_agrees_with_check(engine(exported(fitted), table), fitted, table, tmp_path)


@pytest.mark.parametrize("kind", RESPELLED)
def test_a_key_is_known_in_another_spelling(engine, kind):
    fitted, table = CASES[kind]()
    assert engine(fitted, table) == pytest.approx([2] * len(fitted) + [None])


@pytest.mark.parametrize("engine", [in_duckdb, in_polars])
def test_a_dotted_name_reaches_a_field(engine, tmp_path):
    fitted, table = nested()
    assert_agrees_with_check(engine(fitted, table), fitted, table, tmp_path)


def test_spark_finds_the_distances_that_check_does(tmp_path):
    X = gaussian(20, 1)
    names = ["types", "by floats", "by text", "by times", "by zoned times", "by dates", "zeros"]
    cases = [*(CASES[name]() for name in names), nested(), with_new_rows(X[:3], X[3:], ["a${x}"])]
    found = in_spark([(exported(fitted), table) for fitted, table in cases], tmp_path)
    for distances, (fitted, table) in zip(found, cases, strict=True):
        assert_agrees_with_check(distances, fitted, table, tmp_path)


@pytest.mark.parametrize("case", [case for case in CASES if case != "wide"])
def test_the_spark_form_parses_and_keeps_names_and_keys(case):
    fitted, table = CASES[case]()
    tree = sqlglot.parse_one(exported(fitted).to_sql("spark"), dialect="spark")
    names = {node.name for node in tree.find_all(sqlglot.exp.Identifier) if node.quoted}
    assert names == set(table.column_names)
    if case == "by text":
        texts = {node.name for node in tree.find_all(sqlglot.exp.Literal) if node.is_string}
        assert texts >= set(fitted) - {None, "${x}"}


@pytest.mark.parametrize("engine", [in_duckdb, in_polars])
def test_a_number_in_a_folders_name_finds_its_group(engine):
    fitted = mvce.fit({"month": [1, 1, 10, 10], "x": [-1, 1, 9, 11]}, by="month")
    table = pa.table({"month": ["01", "10", "02"], "x": [2, 13, 0]})
    assert engine(fitted, table) == pytest.approx([2, 3, None])


def test_polars_filters_by_it_and_names_a_missing_column():
    fitted, table = CASES["by text"]()
    frame = pl.from_arrow(table)
    assert len(frame.filter(fitted.to_polars() > 1)) == mvce.check(fitted, table).outside
    with pytest.raises(pl.exceptions.ColumnNotFoundError, match="c1"):
        frame.drop("c1").select(fitted.to_polars())


def test_what_sql_cannot_say_is_refused(monkeypatch):
    twins = mvce.fit({"t": [0, 1, 0], "T": [0, 0, 1]}).ellipsoid
    assert '"T"' in twins.to_sql("postgres")
    nul = mvce.fit({"unit": ["a\0"] * 2, "x": [-1, 1]}, by="unit")
    assert in_duckdb(nul, pa.table({"unit": ["a\0", "a"], "x": [2, 2]})) == pytest.approx([2, None])
    too_wide = replace(
        twins,
        center=np.zeros(300),
        transform=np.tri(300),
        flat=np.empty((0, 300)),
        columns=tuple(map(str, range(300))),
    )
    monkeypatch.setattr(in_sql, "MOST_GROUPS", 100)
    for fitted, dialect, message in [
        (twins, "duckdb", "cannot tell '[tT]', '[tT]' apart"),
        (twins, "oracle", "one of duckdb, postgres, spark"),
        (nul, "postgres", r"holds '\\x00'"),
        (too_wide, "duckdb", "300 columns is too long"),
        (CASES["many_groups"]()[0], "duckdb", "groups of 3 columns is too long"),
    ]:
        with pytest.raises(mvce.InputError, match=message):
            fitted.to_sql(dialect)


@pytest.mark.parametrize("case", ["missing_values", "types", "by dates"])
def test_the_command_prints_the_expression_alone(case, tmp_path, capsys):
    fitted, _ = CASES[case]()
    (tmp_path / "fit.json").write_text(fitted.to_json())
    assert main(["sql", str(tmp_path / "fit.json"), "--dialect", "postgres"]) == 0
    assert capsys.readouterr().out == exported(fitted).to_sql("postgres") + "\n"
