"""What an Arrow schema offers: each column's kind. Files with equal schemas share one layout."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa
from pyarrow import types

from mvce.base.errors import InputError
from mvce.base.io.arrow import ROW_NUMBER, is_number
from mvce.sources.schema.choice import (
    BOOLEAN,
    EMPTY,
    INDEX,
    LIST,
    NESTED,
    NUMBER,
    TEXT,
    TIME,
    TOTAL,
    Choice,
)

_INDEX_NAME = re.compile(r"__index_level_\d+__|__null_dask_index__|Unnamed: 0(\.\d+)*")
_INDEX_LIST = re.compile(rb'"index_columns":\s*(\[.*?\])\s*[,}]\s*(?:"|$)', re.DOTALL)
_EXTENSIONS = {"arrow.bool8": BOOLEAN, "pandas.period": TEXT}  # stored as integers
TOTAL_MARK = {b"mvce": b"total"}  # on a staged column that sums the others
_FLOATS = {pa.float16(): "float16", pa.float32(): "float32", pa.float64(): "float64"}


class Field(NamedTuple):
    """A column, or a field of a struct under its dotted name."""

    name: str
    kind: str
    leaf: int  # its first leaf in a Parquet file
    floats: str  # the NumPy type of its numbers, if they are plain floats
    size: int  # the length of its lists, if the type fixes it
    is_index: bool
    within: str = ""  # the dotted name of the struct that holds it, if any


Layout = tuple[Field, ...]


def layout_of(schema: pa.Schema, index: Collection[str]) -> Layout:
    """The fields of a schema, of which `index` names those that pandas made from its index."""
    names = set(schema.names)  # a column's own name comes before the same one for a field
    return tuple(f for f in _fields(schema, index, "", 0) if not (f.within and f.name in names))


def _fields(
    fields: Iterable[pa.Field], index: Collection[str], within: str, leaf: int
) -> Iterator[Field]:
    for field in fields:
        name, type_ = f"{within}.{field.name}" if within else field.name, field.type
        kind, plain = kind_of(type_), _plain(type_)
        if unknown := (field.metadata or {}).get(b"ARROW:extension:name"):
            kind = _EXTENSIONS.get(unknown.decode(), kind)  # pandas is not loaded to register it
        kind = TOTAL if TOTAL_MARK.items() <= (field.metadata or {}).items() else kind
        yield Field(
            name,
            kind,
            leaf,
            _FLOATS.get(plain.value_type if kind == LIST else type_, ""),
            plain.list_size if types.is_fixed_size_list(plain) else 0,
            name in index or bool(_INDEX_NAME.fullmatch(name)),
            within,
        )
        if types.is_struct(type_) and name:
            yield from _fields(type_, (), name, leaf)
        leaf += leaf_count(type_)


def index_columns(schema: pa.Schema) -> tuple[str, ...]:
    """The columns that hold a pandas index, found without parsing the note on every column."""
    note = (schema.metadata or {}).get(b"pandas", b"")
    try:
        listed = json.loads(found[1]) if (found := _INDEX_LIST.search(note)) else []
    except ValueError:
        return ()
    return tuple(name for name in listed if isinstance(name, str))


def kind_of(type_: pa.DataType) -> str:
    """The kind of column that an Arrow type makes."""
    if kind := _EXTENSIONS.get(getattr(type_, "extension_name", "")):
        return kind
    type_ = _plain(type_)
    if is_number(type_):
        return NUMBER
    if types.is_boolean(type_):
        return BOOLEAN
    if types.is_temporal(type_) and not types.is_interval(type_):
        return TIME
    if types.is_null(type_):
        return EMPTY
    if _is_list(type_):
        return {NUMBER: LIST, EMPTY: EMPTY}.get(kind_of(type_.value_type), NESTED)
    return NESTED if types.is_nested(type_) else TEXT


def count_numbers(schema: pa.Schema) -> int:
    """How many columns hold plain numbers."""
    return sum(map(is_number, schema.types))


def leaf_count(type_: pa.DataType) -> int:
    """How many Parquet columns store a value of this type."""
    type_ = _plain(type_)
    return sum(leaf_count(type_.field(j).type) for j in range(type_.num_fields)) or 1


def _plain(type_: pa.DataType) -> pa.DataType:
    """A type less its encoding."""
    if isinstance(type_, pa.BaseExtensionType):
        return _plain(type_.storage_type)
    if types.is_dictionary(type_) or types.is_run_end_encoded(type_):
        return _plain(type_.value_type)
    return type_


def _is_list(type_: pa.DataType) -> bool:
    tests = (
        types.is_list,
        types.is_large_list,
        types.is_fixed_size_list,
        types.is_list_view,
        types.is_large_list_view,
    )
    return any(test(type_) for test in tests)


def kinds_of(layouts: Iterable[Layout]) -> dict[str, str]:
    """Each column's kind. Numbers in any one layout make it numeric, and so never dropped."""
    rank = {EMPTY: 0, TEXT: 1, NESTED: 1, NUMBER: 3, LIST: 3, INDEX: 4}
    kinds: dict[str, str] = {}
    for layout in layouts:
        for field in layout:
            kind = INDEX if field.is_index and field.kind not in (TEXT, NESTED) else field.kind
            if field.name not in kinds or rank.get(kind, 2) > rank.get(kinds[field.name], 2):
                kinds[field.name] = kind
    kinds.pop(ROW_NUMBER, None)
    return kinds


def structs_of(layouts: Iterable[Layout]) -> dict[str, str]:
    """For each field of a struct, the dotted name of that struct."""
    return {field.name: field.within for layout in layouts for field in layout if field.within}


def require_distinct(layout: Layout, choice: Choice, label: str) -> None:
    """Refuse a coordinate whose name two columns share."""
    chosen, seen = {pick.column for pick in choice.picks}, set()
    for field in layout:
        if field.name in seen and field.name in chosen:
            raise InputError(
                f"{label} has two columns named {field.name!r}. "
                "Rename one, or leave both out with --exclude."
            )
        seen.add(field.name)
