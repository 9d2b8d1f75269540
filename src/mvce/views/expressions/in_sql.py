"""A row's distance in SQL."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.errors import InputError, first_few
from mvce.base.keys import Value, name_of
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.version import Version
from mvce.sources.schema.choice import BOOLEAN, TIME
from mvce.views.expressions import DIALECTS
from mvce.views.expressions.dialects import DuckDB, Postgres, Spark
from mvce.views.expressions.formula import TINY, Coordinate, Formula, Term, balanced

MOST_GROUPS = 10_000
MOST_TERMS = 25_000  # products that are written out
MOST_NUMBERS = 2_000_000
_PLAIN_TERMS = 2_000  # up to this many in all, each group's formula is written out in full
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{6})?", re.ASCII)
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
        if groups == 1 or groups * formula.terms <= _PLAIN_TERMS:
            return self._choice([self._distance(partial(_of_group, g)) for g in range(groups)])
        # One formula serves all, and finds its numbers in the group's row of a table.
        name, first = "p", self._engine.first_item
        while name in map(str.lower, self.names):
            name += "_"
        columns: dict[bytes, tuple[int, Floats]] = {}

        def slot(numbers: Floats) -> str:
            place, _ = columns.setdefault(numbers.tobytes(), (len(columns), numbers))
            return self._engine.slot(name, place)

        body = self._distance(slot)
        table = np.column_stack([numbers for _, numbers in columns.values()]).tolist()
        place = self._choice([str(group + first) for group in range(groups)])
        return self._engine.with_row(name, table, place, body)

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
        value = engine.identifier(pick.column)
        if pick.item is not None:
            value = engine.item(value, pick.item)
        elif coordinate.kind == TIME:
            value = engine.seconds(value)
        elif coordinate.kind == BOOLEAN:
            value = f"CAST({value} AS INTEGER)"
        return f"CAST({value} AS {engine.double})"

    def _choice(self, outcomes: Sequence[str]) -> str:
        """The outcome for a row's group."""
        columns = zip(self._formula.by, zip(*self._formula.keys, strict=True), strict=True)
        tests = zip(*(self._matches(*column) for column in columns), strict=True)
        pairs = zip(map(" AND ".join, tests), outcomes, strict=True)
        return f"CASE {' '.join(f'WHEN {test} THEN {then}' for test, then in pairs)} END"

    def _matches(self, name: str, values: Sequence[Value]) -> Iterator[str]:
        """A result does not know a key's type. Engines give quoted text the column's own."""
        engine, column = self._engine, self._engine.identifier(name)
        text = f"CAST({column} AS {engine.text})"
        numeric = all(type(v) in (int, float) or v in (None, "inf", "-inf") for v in values)
        whole = all(v is None or type(v) is int for v in values)
        for value, spelled in zip(values, name_of(values), strict=True):
            if spelled is None:
                nan = f" OR {text} IN ('nan', '-nan', 'NaN')" if numeric else ""
                yield f"({column} IS NULL{nan})"
            elif _TIMESTAMP.fullmatch(spelled):  # in UTC whatever the session's zone, or as text
                yield f"({column} = '{spelled}+00:00' OR {text} = '{spelled}')"
            elif whole and engine.reads_text_as_number:
                yield f"{column} = {value}"
            else:
                yield f"{column} = {engine.literal(spelled)}"


def _number(value: float) -> str:
    """With an exponent, which makes it a double and no decimal."""
    text = repr(float(value) + 0.0)
    return text if "e" in text else f"{text}e0"


_ZERO = _number(0)


def _of_group(group: int, numbers: Floats) -> str:
    return _number(numbers[group])


def _joined(operator: str, items: Sequence[str]) -> str:
    return balanced(items, lambda some: f"({f' {operator} '.join(some)})")
