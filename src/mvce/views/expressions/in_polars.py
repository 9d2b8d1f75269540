"""A row's distance as a Polars expression."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import partial, reduce
from typing import Any

import polars as pl
import polars.selectors as cs

from mvce.base.arrays import Floats
from mvce.base.keys import ANY_NUMBER, CASELESS, MOMENT, WHOLE_NUMBER, Spellings, unshared
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.version import Version
from mvce.sources.schema.choice import Pick
from mvce.views.expressions.formula import Formula, Term, balanced
from mvce.views.expressions.keys_in_sql import bytes_of, moments_in, span_of

_INFINITY = float("inf")
_MICROSECOND = timedelta(microseconds=1)
# A struct names each value, so that it is worked out once however many terms use it. Polars 1
# would copy the whole struct into each term.
_SHARES_FIELDS = not pl.__version__.startswith("1.")


def to_polars(fitted: Version | Ellipsoid) -> pl.Expr:
    """An expression named `distance`. It is null where `check` would not judge a row."""
    formula = Formula(fitted)
    places = range(len(formula.coordinates))
    fields = {f"x{j}": _value(formula, formula.coordinates[j].pick) for j in places}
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
    path: Sequence[str],
    to: type[pl.DataType],
    usual: Callable[[pl.Expr], pl.Expr],
    *special: tuple[cs.Selector, Callable[[pl.Expr], pl.Expr]],
) -> pl.Expr:
    """A column, converted as its type calls for. A selector that it does not fit drops out."""
    name, *fields = path
    if fields:  # a field has no selector, and so its type is looked at when it is there
        field = reduce(lambda struct, key: struct.struct.field(key), fields, pl.col(name))
        converted = _by_type(["field"], to, usual, *special)
        return field.map_batches(
            lambda values: values.to_frame("field").select(converted).to_series(),
            return_dtype=to,
            is_elementwise=True,
        )
    # Polars takes these names for patterns.
    patterned = name == "*" or (name.startswith("^") and name.endswith("$"))
    column = cs.matches(f"^{_escaped(name)}$") if patterned else cs.by_name(name)
    each = []
    for types, convert in special:
        each.append(convert((column & types).as_expr()))
        column -= types
    return pl.coalesce(*each, usual(column.as_expr()))


def _escaped(name: str) -> str:
    return re.sub(r"[^\w]", lambda char: f"\\x{{{ord(char[0]):x}}}", name)


def _value(formula: Formula, pick: Pick) -> pl.Expr:
    """A coordinate as a double. Times are in seconds, as in a fit."""
    if (place := pick.item) is not None:
        return _by_type(
            formula.path(pick.column),
            pl.Float64,
            lambda items: items.list.get(place, null_on_oob=True).cast(pl.Float64),
            (cs.array(), lambda items: items.arr.get(place).cast(pl.Float64)),
        )
    return _by_type(
        formula.path(pick.column),
        pl.Float64,
        lambda column: column.cast(pl.Float64),
        (cs.date() | cs.datetime(), lambda time: time.dt.epoch("us") / 1e6),
        (cs.duration(), lambda span: span.dt.total_microseconds() / 1e6),
        (cs.time(), lambda time: time.to_physical() / 1e9),
    )


def _group(formula: Formula) -> pl.Expr:
    """The place of a row's group, or null."""
    columns = list(map(Spellings, zip(*formula.keys, strict=True)))
    codes = map(_code, map(formula.path, formula.by), columns)
    keys = zip(*(spellings.codes for spellings in columns), strict=True)
    places = {",".join(map(str, key)): place for place, key in enumerate(keys)}
    return _looked_up(pl.concat_str(codes, separator=","), places)


def _code(path: Sequence[str], spellings: Spellings) -> pl.Expr:
    """`Spellings.code` of a key's column."""
    exact = {text: code for text, code in spellings.exact.items() if text is not None}
    in_hex = {bytes_of(text).hex(): text for text in exact}
    spans = {span // _MICROSECOND: text for text in exact if (span := span_of(text)) is not None}

    def named(column: pl.Expr, names: Mapping[Any, str]) -> pl.Expr:
        """The text that a key has for a value, which Polars would write in another way."""
        return column.cast(pl.String).replace({str(value): name for value, name in names.items()})

    written = _by_type(
        path,
        pl.String,
        lambda column: column.cast(pl.String),
        (cs.float(), _float_text),
        (
            cs.datetime(),
            lambda t: _time_text(t.dt.epoch("us").cast(pl.Datetime("us")), "%FT%T%.6f"),
        ),
        (cs.time(), lambda time: _time_text(time, "%T%.6f")),
        (cs.duration(), lambda span: named(span.dt.total_microseconds(), spans)),
        (cs.binary(), lambda raw: named(raw.bin.encode("hex"), in_hex)),
    )
    text = written.str.strip_chars().str.normalize("NFC")
    lower = text.str.to_lowercase().replace({"true": "1", "false": "0"})
    number = text.str.replace(WHOLE_NUMBER, "${1}${2}")
    plain = pl.when(text.str.contains(f"(?i){CASELESS}")).then(lower).otherwise(number)
    steps = [
        _looked_up(written, exact),
        _looked_up(text, exact),
        _looked_up(plain, spellings.plain),
    ]
    if spellings.numbers:
        fraction = text.str.contains(ANY_NUMBER) & ~text.str.contains(WHOLE_NUMBER)
        numbers = unshared((float(number), code) for number, code in spellings.numbers.items())
        found = text.cast(pl.Float64, strict=False).replace_strict(numbers, default=None)
        steps.append(pl.when(fraction).then(found.cast(pl.Int64)))
    if moments := moments_in(spellings):
        stated = text.str.replace(r"^(.{10})$", "${1}T00:00:00").str.replace(" ", "T")
        stated = stated.str.replace(r"(T[0-9:.]+)$", "${1}Z")
        time = stated.str.to_datetime("%FT%T%.f%#z", time_unit="us", strict=False).dt.epoch("us")
        found = time.replace_strict(moments, default=None, return_dtype=pl.Int64)
        steps.append(pl.when(text.str.contains(MOMENT)).then(found))
    return pl.when(text.is_null()).then(spellings.exact.get(None)).otherwise(pl.coalesce(steps))


def _looked_up(text: pl.Expr, codes: Mapping[str, int]) -> pl.Expr:
    old, new = pl.Series(list(codes), dtype=pl.String), pl.Series([*codes.values()], dtype=pl.Int64)
    return text.replace_strict(old, new, default=None, return_dtype=pl.Int64)


def _float_text(column: pl.Expr) -> pl.Expr:
    return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0").replace("-0", "0")


def _time_text(time: pl.Expr, form: str) -> pl.Expr:
    return time.dt.to_string(form).str.strip_suffix(".000000")
