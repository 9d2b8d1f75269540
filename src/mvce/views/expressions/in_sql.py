"""A row's distance in SQL."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.errors import InputError, first_few
from mvce.base.keys import Spellings
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.version import Version
from mvce.sources.schema.choice import BOOLEAN, TIME
from mvce.views.expressions import DIALECTS
from mvce.views.expressions.dialects import DuckDB, Postgres, Spark
from mvce.views.expressions.formula import TINY, Coordinate, Formula, Term, balanced
from mvce.views.expressions.keys_in_sql import code_of

MOST_GROUPS = 10_000
MOST_TERMS = 25_000  # products that are written out
MOST_NUMBERS = 2_000_000
_PLAIN_TERMS = 2_000  # up to this many in all, each group's formula is written out in full
_PLAIN_GROUPS = 32  # and of up to this many groups, since an engine may find a row's group for each
_UNWRITABLE = re.compile("[\0\ud800-\udfff]")


def to_sql(fitted: Version | Ellipsoid, dialect: str) -> str:
    """One expression over the data's columns. It is null where `check` would not judge a row."""
    if dialect not in DIALECTS:
        raise InputError(f"The dialect must be one of {', '.join(DIALECTS)}, not {dialect!r}.")
    engine = {"duckdb": DuckDB, "postgres": Postgres, "spark": Spark}[dialect]()
    formula = Formula(fitted)
    _require_size(formula)
    writer = _Writer(formula, engine)
    _require_names(writer.names, engine, dialect)
    text = writer.expression()
    if odd := _UNWRITABLE.search(text):
        raise InputError(
            f"A column's name or a group's key holds {odd[0]!a}, which {dialect} cannot. "
            "Change it in the data, and fit again."
        )
    return text


def _require_size(formula: Formula) -> None:
    groups, dims = len(formula.keys), len(formula.coordinates)
    if formula.terms > MOST_TERMS:
        size, remedy = f"{dims:,} columns", "Fit fewer columns"
    elif groups > MOST_GROUPS or groups * formula.terms > MOST_NUMBERS:
        size, remedy = f"{groups:,} groups of {dims:,} columns", "Fit some groups with --where"
    else:
        return
    raise InputError(
        f"The distance for {size} is too long an expression for a SQL engine to plan. {remedy}, "
        "or use `mvce check`."
    )


def _require_names(names: Sequence[str], engine: DuckDB, dialect: str) -> None:
    times = Counter(map(str.lower, names))
    alike = [name for name in names if times[name.lower()] > 1 and not engine.tells_case]
    if alike or "" in names:
        fault = f"tell {first_few(map(repr, alike))} apart" if alike else "name the column ''"
        raise InputError(f"SQL for {dialect} cannot {fault}. Rename the column, and fit again.")


class _Writer:
    def __init__(self, formula: Formula, engine: DuckDB) -> None:
        self._formula, self._engine = formula, engine
        self._infinity = f"CAST('Infinity' AS {engine.double})"
        self._values = list(map(self._value, formula.coordinates))
        self.names = [*{*formula.by, *(c.pick.column for c in formula.coordinates)}]

    def expression(self) -> str:
        """These engines rank NaN above infinity, so one comparison refuses both, and a null."""
        marks = ", ".join(map(_number, self._formula.marks))
        tests = [f"abs({value}) < {self._infinity}" for value in self._values]
        tests += [f"{value} NOT IN ({marks})" for value in self._values if marks]
        return f"CASE WHEN {_joined('AND', tests)} THEN {self._by_group()} END"

    def _by_group(self) -> str:
        formula, groups = self._formula, len(self._formula.keys)
        if not formula.by:
            return self._distance(partial(_of_group, 0))
        if groups == 1 or (groups <= _PLAIN_GROUPS and groups * formula.terms <= _PLAIN_TERMS):
            each = (f"WHEN {g} THEN {self._distance(partial(_of_group, g))}" for g in range(groups))
            return f"CASE {self._group()} {' '.join(each)} END"
        # One formula serves all, and finds its numbers in the group's row of a table.
        name, first = "p", self._engine.first_item
        while name in (formula.path(column)[0].lower() for column in self.names):
            name += "_"
        columns: dict[bytes, tuple[int, Floats]] = {}

        def slot(numbers: Floats) -> str:
            place, _ = columns.setdefault(numbers.tobytes(), (len(columns), numbers))
            return self._engine.slot(name, place)

        body = self._distance(slot)
        table = np.column_stack([numbers for _, numbers in columns.values()]).tolist()
        return self._engine.with_row(name, table, f"{self._group()} + {first}", body)

    def _distance(self, number: Callable[[Floats], str]) -> str:
        """The distance of a complete row. `number` writes one of the formula's, for this group."""
        formula, strict = self._formula, self._engine.refuses_underflow
        offsets, far = [], []
        for value, (_, _, center, reach) in zip(self._values, formula.coordinates, strict=True):
            if strict:  # a centre of 0 would leave offsets whose products vanish
                least = reach * TINY * TINY
                center = np.where(np.abs(center) < least, least, center)
            offsets.append(f"({value} - {number(center)})")
            far.append(f"abs{offsets[-1]} > {number(reach)}")

        def squares(sums: list[list[Term]]) -> Iterator[str]:
            for terms in sums:
                factors = ((number(numbers), offsets[j]) for j, numbers in terms)
                if products := [f"{a} * {b}" for a, b in factors if a != _ZERO]:
                    total = _joined("+", products)
                    yield f"power(abs{total} + {TINY}, 2)" if strict else f"power({total}, 2)"

        along, across = [*squares(formula.along)], [*squares(formula.across)]
        text = f"CASE WHEN {_joined('OR', far)} THEN {self._infinity}"
        if across:
            text += f" WHEN {_joined('+', across)} > 1 THEN {self._infinity}"
        return f"{text} ELSE sqrt{_joined('+', along or [_ZERO])} END"

    def _value(self, coordinate: Coordinate) -> str:
        engine, pick = self._engine, coordinate.pick
        value = self._column(pick.column)
        if pick.item is not None:
            value = engine.item(value, pick.item)
        elif coordinate.kind == TIME:
            value = engine.seconds(value)
        elif coordinate.kind == BOOLEAN:
            value = f"CAST({value} AS INTEGER)"
        return f"CAST({value} AS {engine.double})"

    def _column(self, name: str) -> str:
        first, *fields = self._formula.path(name)
        return reduce(self._engine.field, fields, self._engine.identifier(first))

    def _group(self) -> str:
        """The place of a row's group, or null."""
        engine, formula = self._engine, self._formula
        columns = list(map(Spellings, zip(*formula.keys, strict=True)))
        pairs = zip(map(self._column, formula.by), columns, strict=True)
        codes = [code_of(column, spellings, engine) for column, spellings in pairs]
        if len(codes) == 1:
            return codes[0]
        keys = zip(*(spellings.codes for spellings in columns), strict=True)
        places = {f"'{','.join(map(str, key))}'": place for place, key in enumerate(keys)}
        joined = " || ',' || ".join(f"CAST({code} AS {engine.text})" for code in codes)
        return engine.looked_up(f"({joined})", places)


def _number(value: float) -> str:
    """With an exponent, which makes it a double and no decimal."""
    text = repr(float(value) + 0.0)
    return text if "e" in text else f"{text}e0"


_ZERO = _number(0)


def _of_group(group: int, numbers: Floats) -> str:
    return _number(numbers[group])


def _joined(operator: str, items: Sequence[str]) -> str:
    return balanced(items, lambda some: f"({f' {operator} '.join(some)})")
