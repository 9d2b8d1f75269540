"""Hold parsed JSON against type annotations, so that the stored form is declared only once."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from itertools import accumulate, chain, pairwise
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np

from mvce.base.arrays import Floats

_WANTED = {
    bool: "true or false",
    int: "a whole number, 0 or more",
    float: "a finite number",
    str: "text",
    list: "a list",
    dict: "an object",
}


class Damage(ValueError):
    """A stored value is not what its field holds. The message names the field."""


def checked(value: Any, kind: Any, where: str = "") -> Any:
    """The value as its kind. A dataclass comes back as a dict of the fields that it knows."""
    if kind is Any:
        return value
    if kind in _WANTED:
        return _simple(value, kind, where)
    if kind == Floats:
        return _array(value, where)
    origin, parts = _parts(kind)
    if origin in (Union, UnionType):  # every union here is of one type and None
        return None if value is None else checked(value, parts[parts[0] is NoneType], where)
    if origin is Literal:
        if value not in parts:
            raise _damage(where, " or ".join(parts), value)
        return value
    if origin is list:
        items = _simple(value, list, where)
        if parts == (float,):  # the bulk of a result, so it is checked at once
            return _array(items, where, ndim=1).tolist()
        return [checked(item, parts[0], f"{where}[{at}]") for at, item in enumerate(items)]
    entries = _simple(value, dict, where)
    if origin is dict:
        return {key: checked(item, parts[1], f"{where}[{key!r}]") for key, item in entries.items()}
    kinds, required = _record(kind)
    prefix = f"{where}." if where else ""
    if absent := [key for key in kinds if key in required and key not in entries]:
        raise Damage(f"it has no {prefix}{absent[0]}")
    known = {
        key: checked(entries[key], kinds[key], prefix + key) for key in kinds if key in entries
    }
    return entries | known if is_typeddict(kind) else known


def checked_columns(
    records: list[dict[str, Any]],
    kind: Any,
    names: Iterable[str],
    default: Callable[[str], Any],
    where: str,
) -> dict[str, list[Any]]:
    """Some fields of many records of a dataclass, each as a column of checked values."""
    (kinds, required), columns = _record(kind), {}
    for name in names:
        places = [at for at, record in enumerate(records) if name in record]
        if name in required and len(places) < len(records):
            raise Damage(f"it has no {where}[{min({*range(len(records))} - {*places})}].{name}")
        values = [records[at][name] for at in places]
        if kinds[name] == Floats:
            values = _arrays(values) or [
                _array(value, f"{where}[{at}].{name}")
                for at, value in zip(places, values, strict=True)
            ]
        elif not _are_exactly(values, kinds[name]):
            pairs = zip(places, values, strict=True)
            values = [checked(value, kinds[name], f"{where}[{at}].{name}") for at, value in pairs]
        if len(values) < len(records):
            stated = iter(values)
            values = [next(stated) if name in record else default(name) for record in records]
        columns[name] = values
    return columns


def _are_exactly(values: list[Any], kind: Any) -> bool:
    """Whether `checked` would return each value as it is. This takes them all at once."""
    if kind is Any or not values:
        return True
    origin, parts = _parts(kind)
    if origin in (Union, UnionType):
        return _are_exactly([v for v in values if v is not None], parts[parts[0] is NoneType])
    if origin is Literal:
        return all(value in parts for value in values)
    if set(map(type, values)) != {origin or (dict if is_typeddict(kind) else kind)}:
        return False
    if origin:
        items = chain.from_iterable(values if origin is list else map(dict.values, values))
        return _are_exactly(list(items), parts[-1])
    if is_typeddict(kind):
        kinds, required = _record(kind)
        for key, inner in kinds.items():
            some = [value[key] for value in values if key in value]
            if (key in required and len(some) < len(values)) or not _are_exactly(some, inner):
                return False
        return True
    if kind is int:
        return bool(min(values) >= 0 and max(values) < 2**1023)
    return kind is not float or math.isfinite(sum(values))


def _arrays(values: list[Any]) -> list[Floats] | None:
    """Many vectors, or matrices of one width, as parts of one array; or None."""
    if not _are_exactly(values, list):
        return None
    try:
        whole = _array(list(chain.from_iterable(values)), "")
    except Damage:
        return None
    return [whole[at:end] for at, end in pairwise(accumulate(map(len, values), initial=0))]


@cache
def _parts(kind: Any) -> tuple[Any, tuple[Any, ...]]:
    return get_origin(kind), get_args(kind)


@cache
def _record(kind: Any) -> tuple[dict[str, Any], frozenset[str]]:
    """The types of a dataclass's or a TypedDict's fields, and which have to be there."""
    if is_dataclass(kind):
        required = (
            item for item in fields(kind) if item.default is item.default_factory is MISSING
        )
        return get_type_hints(kind), frozenset(item.name for item in required)
    return get_type_hints(kind), kind.__required_keys__


def _simple(value: Any, kind: type, where: str) -> Any:
    # Other programs' JSON writers turn 1.0 into 1, and some turn 1 into 1.0.
    if kind in (int, float) and type(value) in (int, float):
        finite = abs(value) < 2**1023 if type(value) is int else math.isfinite(value)
        if finite and (kind is float or 0 <= value == int(value)):
            return kind(value)
    elif type(value) is kind:
        return value
    raise _damage(where, _WANTED[kind], value)


def _array(value: Any, where: str, ndim: int | None = None) -> Floats:
    """A vector or a matrix. NumPy alone would take text and truth values for numbers."""
    items = _simple(value, list, where)
    nested = ndim != 1 and set(map(type, items)) == {list}
    if set(map(type, chain.from_iterable(items) if nested else items)) <= {int, float}:
        try:
            if np.isfinite(array := np.array(items, dtype=float)).all():
                return array
        except (ValueError, OverflowError):
            pass
    raise Damage(f"{where} must hold finite numbers{', in rows of one length' if nested else ''}")


def _damage(where: str, wanted: str, value: Any) -> Damage:
    shown = _WANTED[type(value)] if isinstance(value, list | dict) else json.dumps(value)[:40]
    return Damage(f"{where} must be {wanted}, not {shown}")
