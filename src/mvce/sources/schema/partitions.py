"""Partition keys: columns whose values are in folder names, or in a table's log."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Any
from urllib.parse import unquote

Partition = Mapping[str, str | None]

_NULL = "__HIVE_DEFAULT_PARTITION__"


def _moment(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


# By the name of their Arrow type, narrowest first: how a folder's name shows each, and its parser.
_PARSERS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "int64": (r"-?\d{1,18}", int),
    "float64": (r"-?(\d{1,18}(\.\d*)?|\.\d+)(e[-+]?\d+)?", float),
    "bool": ("true|false", lambda text: text.lower() == "true"),
    "date32": (r"\d{4}-\d\d-\d\d", date.fromisoformat),
    "timestamp[us]": (r"\d{4}-\d\d-\d\d.*", _moment),
    "string": ("(?s:.*)", str),
}


def is_partition(name: str) -> bool:
    """Whether a folder's name has the form key=value."""
    return "=" in name[1:]


def partition_of(folder: str, root: str) -> dict[str, str | None]:
    """The key=value folders below a source's root, and those that lead straight to the root."""
    above = root.split("/")
    start = len(above)
    while start and is_partition(above[start - 1]):
        start -= 1
    pairs = (name.partition("=") for name in folder.split("/")[start:] if is_partition(name))
    return {unquote(key): None if value == _NULL else unquote(value) for key, _, value in pairs}


def key_types(partitions: Iterable[Partition], declared: Mapping[str, str] = {}) -> dict[str, str]:
    """For each key, the Arrow type that its table declares, or the narrowest for its values."""
    values: dict[str, set[str | None]] = {}
    for partition in partitions:
        for key, value in partition.items():
            values.setdefault(key, set()).add(value)
    return {
        key: declared[key]
        if key in declared and _holds(declared[key], seen)
        else next(type_ for type_ in _PARSERS if _shows(type_, seen) and _holds(type_, seen))
        for key, seen in values.items()
    }


def typed(text: str | None, type_: str) -> Any:
    """A key's value in Python."""
    return None if text is None or (not text and type_ != "string") else _PARSERS[type_][1](text)


def as_number(text: str | None, type_: str) -> float:
    """A key's value as a coordinate. Times are seconds since 1970, as in any other column."""
    value = typed(text, type_)
    if isinstance(value, date):
        return datetime.fromisoformat(value.isoformat()).replace(tzinfo=UTC).timestamp()
    return math.nan if value is None else float(value)


def with_keys(table: Any, partition: Partition, types: Mapping[str, str]) -> Any:
    """An Arrow table or batch, with a column for each key that it does not hold already."""
    import pyarrow as pa

    for key, type_ in types.items():
        if key not in table.schema.names:
            value = pa.scalar(typed(partition.get(key), type_), pa.type_for_alias(type_))
            table = table.append_column(key, pa.repeat(value, table.num_rows))
    return table


def _shows(type_: str, values: Iterable[str | None]) -> bool:
    pattern = re.compile(_PARSERS[type_][0], re.IGNORECASE | re.ASCII)
    return all(pattern.fullmatch(value) for value in values if value)


def _holds(type_: str, values: Iterable[str | None]) -> bool:
    """A type of numbers must also keep the values apart, as it would not 1.1 and 1.10."""
    try:
        parsed = [typed(value, type_) for value in values if value]
    except ValueError:
        return False
    return type_ not in ("int64", "float64") or len(set(parsed)) == len(parsed)
