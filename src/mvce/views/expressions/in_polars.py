"""A row's distance as a Polars expression."""

import operator
import re
from collections.abc import Callable, Sequence
from functools import partial, reduce

import polars as pl
import polars.selectors as cs

from mvce.base.arrays import Floats
from mvce.base.keys import Value, name_of
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.version import Version
from mvce.sources.schema.choice import Pick
from mvce.views.expressions.formula import Formula, Term, balanced

_INFINITY = float("inf")
# A struct names each value, so that it is worked out once however many terms use it. Polars 1
# would copy the whole struct into each term.
_SHARES_FIELDS = not pl.__version__.startswith("1.")


def to_polars(fitted: Version | Ellipsoid) -> pl.Expr:
    """An expression named `distance`. It is null where `check` would not judge a row."""
    formula = Formula(fitted)
    places = range(len(formula.coordinates))
    fields = {f"x{j}": _value(formula.coordinates[j].pick) for j in places}
    fields |= {"group": _group(formula)} if formula.by else {}
    row = pl.struct(value.alias(name) for name, value in fields.items())
    field: Callable[[str], pl.Expr] = pl.field if _SHARES_FIELDS else fields.__getitem__

    def number(numbers: Floats) -> pl.Expr:
        if (numbers == numbers[0]).all():
            return pl.lit(float(numbers[0]), pl.Float64)
        return pl.lit(pl.Series(numbers)).gather(field("group"))

    def squares(sums: list[list[Term]]) -> pl.Expr:
        totals = (_sum([number(a) * field(f"z{j}") for j, a in terms]) for terms in sums)
        return _sum([total**2 for total in totals] or [pl.lit(0.0)])

    values = [field(f"x{j}") for j in places]
    offsets = {f"z{j}": values[j] - number(formula.coordinates[j].center) for j in places}
    fields |= offsets
    judged = [value.is_finite() for value in values]
    judged += [~value.is_in(formula.marks) for value in values if formula.marks]
    judged += [field("group").is_not_null()] if formula.by else []
    distance = squares(formula.along).sqrt().fill_nan(_INFINITY)
    distance = pl.when(squares(formula.across) <= 1).then(distance).otherwise(_INFINITY)
    distance = pl.when(pl.all_horizontal(judged)).then(distance)
    if not _SHARES_FIELDS:
        return distance.alias("distance")
    row = row.struct.with_fields(**offsets).struct.with_fields(distance=distance)
    return row.struct.field("distance")


def _sum(terms: Sequence[pl.Expr]) -> pl.Expr:
    return balanced(terms, partial(reduce, operator.add))


def _by_type(
    name: str,
    usual: Callable[[pl.Expr], pl.Expr],
    *special: tuple[cs.Selector, Callable[[pl.Expr], pl.Expr]],
) -> pl.Expr:
    """A column, converted as its type calls for. A selector that it does not fit drops out."""
    # Polars takes these names for patterns.
    patterned = name == "*" or (name.startswith("^") and name.endswith("$"))
    column = cs.matches(f"^{_escaped(name)}$") if patterned else cs.by_name(name)
    converted = []
    for types, convert in special:
        converted.append(convert((column & types).as_expr()))
        column -= types
    return pl.coalesce(*converted, usual(column.as_expr()))


def _escaped(name: str) -> str:
    return re.sub(r"[^\w]", lambda char: f"\\x{{{ord(char[0]):x}}}", name)


def _value(pick: Pick) -> pl.Expr:
    """A coordinate as a double. Times are in seconds, as in a fit."""
    if (place := pick.item) is not None:
        return _by_type(
            pick.column,
            lambda items: items.list.get(place, null_on_oob=True).cast(pl.Float64),
            (cs.array(), lambda items: items.arr.get(place).cast(pl.Float64)),
        )
    return _by_type(
        pick.column,
        lambda column: column.cast(pl.Float64),
        (cs.date() | cs.datetime(), lambda time: time.dt.epoch("us") / 1e6),
        (cs.duration(), lambda span: span.dt.total_microseconds() / 1e6),
        (cs.time(), lambda time: time.to_physical() / 1e9),
    )


def _group(formula: Formula) -> pl.Expr:
    """The place of a row's group, or null."""
    codes, known = [], []
    for name, values in zip(formula.by, zip(*formula.keys, strict=True), strict=True):
        code, of_values = _coded(name, values)
        codes.append(code)
        known.append(of_values)
    keys = [",".join(map(str, key)) for key in zip(*known, strict=True)]
    return _looked_up(
        pl.concat_str(codes, separator=","), dict(zip(keys, range(len(keys)), strict=True))
    )


def _coded(name: str, values: Sequence[Value]) -> tuple[pl.Expr, list[int]]:
    """A number for each value of a key's column: as an expression, and for the groups' own."""
    texts = name_of(values)
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    whole = all(value is None or type(value) is int for value in values)
    text = _by_type(
        name,
        lambda column: _as_number(column.cast(pl.String)) if whole else column.cast(pl.String),
        (cs.float(), _float_text),
        (cs.decimal(), lambda column: _float_text(column.cast(pl.Float64))),
        (
            cs.datetime(),
            lambda t: _time_text(t.dt.epoch("us").cast(pl.Datetime("us")), "%FT%T%.6f"),
        ),
        (cs.time(), lambda time: _time_text(time, "%T%.6f")),
    )
    spellings = {text: code for text, code in codes.items() if text is not None}
    floats = [(v, codes[text]) for v, text in zip(values, texts, strict=True) if _is_float(v)]
    if floats:  # Polars writes 1e-7 where Python has 1e-07
        numbers, theirs = zip(*floats, strict=True)
        written = pl.Series(numbers, dtype=pl.Float64, strict=False).cast(pl.String)
        spellings.update(zip(written, theirs, strict=True))
    code = pl.when(text.is_null()).then(codes.get(None)).otherwise(_looked_up(text, spellings))
    return code, [codes[text] for text in texts]


def _is_float(value: Value) -> bool:
    return type(value) in (int, float) and float(value or 0) == value


def _looked_up(text: pl.Expr, codes: dict[str, int]) -> pl.Expr:
    old, new = pl.Series(list(codes), dtype=pl.String), pl.Series([*codes.values()], dtype=pl.Int64)
    return text.replace_strict(old, new, default=None, return_dtype=pl.Int64)


def _as_number(text: pl.Expr) -> pl.Expr:
    """Digits less their leading zeros, as a fit reads the folder `month=01`."""
    return text.str.replace(r"^0+([0-9]+)$", "$1")


def _float_text(column: pl.Expr) -> pl.Expr:
    return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0").replace("-0", "0")


def _time_text(time: pl.Expr, form: str) -> pl.Expr:
    return time.dt.to_string(form).str.strip_suffix(".000000")
