"""The result of a fit with `by`: one ellipsoid for each group, and its stored form."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import GenericAlias
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mvce.base.keys import Key, KeyIndex, json_value, name_of
from mvce.results.ellipsoid import views
from mvce.results.fits import Fits, default_of
from mvce.results.result import FORMAT as GROUP_FORMAT
from mvce.results.result import Result, check_sense
from mvce.results.schema import Damage, checked, checked_columns
from mvce.results.version import GroupsDrift, Version, as_json, stated

if TYPE_CHECKING:
    import polars as pl

FORMAT = 2
_MANY = 500  # groups, which repay loading a quicker writer of JSON
_RECORDS = GenericAlias(list, dict)  # whose fields are checked by column
# A group's result has these fields of the whole, so the JSON holds them once.
_SHARED = ("work", "left_out", "options", "source", "dataset", "version", "finished_at", "window")
_NOT_STORED = (*_SHARED, "format", "dominant", "preview", "incidents")
_OWN = ["key", *(item.name for item in fields(Result) if item.name not in ("key", *_NOT_STORED))]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Groups(Version, Mapping[Any, Result]):
    """A read-only mapping from each group's key to its `Result`, sorted by key.

    A key is a value, or a tuple of them if there are several columns. Dates and times are listed
    as ISO 8601 text, and are found as they are too. The fields are those of the stored JSON.

    Examples:
        >>> groups = mvce.fit({"unit": ["a", "a", "b", "b"], "x": [1, 3, 10, 20]}, by="unit")
        >>> {unit: result.center.tolist() for unit, result in groups.items()}
        {'a': [2.0], 'b': [15.0]}
    """

    by: list[str]
    centered: bool = False
    gap_bound: float = 0.0  # the largest of its groups
    rows_skipped: int = 0
    groups_empty: int = 0  # those with no complete row, and so with no ellipsoid
    drift: GroupsDrift | None = None
    _groups: Any = ()  # `Fits`, or any sequence of `Result`; their shared fields do not count

    def __post_init__(self) -> None:
        object.__setattr__(self, "_groups", Fits.of(self._groups))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds a plain list of results, whatever form they have in memory."""
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        return {**state, "_groups": list(self._fits.passing())}

    @cached_property
    def _keys(self) -> list[Key]:
        return [tuple(key.values()) for key in Fits.of(self._groups).column("key")]

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(self._keys)

    @cached_property
    def _fits(self) -> Fits:
        shared = {name: getattr(self, name) for name in _SHARED}
        raised = {name_of((i["key"] or {}).values()): [i] for i in self.incidents}
        incidents = [raised.get(name_of(key), []) if raised else [] for key in self._keys]
        return Fits.of(self._groups).sharing(**shared).with_columns(incidents=incidents)

    def __getitem__(self, key: Any) -> Result:
        values = key if isinstance(key, tuple) else (key,)
        if (place := self._index.find(tuple(map(json_value, values)))) < 0:
            raise KeyError(key)
        return self._fits[place]

    def __iter__(self) -> Iterator[Any]:
        return (key if len(key) > 1 else key[0] for key in self._keys)

    def __len__(self) -> int:
        return len(self._groups)

    def to_json(self) -> str:
        """The result as JSON text, which `mvce.load` reads back exactly."""
        whole = stated(self, (item.name for item in fields(self) if item.name != "_groups"))
        head = as_json({**whole, "incidents": self.incidents, "groups": []}).removesuffix("]}")
        write = _quickly_as_json if len(self) > _MANY else as_json
        groups = ", ".join(write(stated(group, _OWN)) for group in self._fits.passing())
        return f"{head}{groups}]}}"

    def to_sql(self, dialect: str = "duckdb") -> str:
        """`Ellipsoid.to_sql`, by each row's own group. It is null for an unknown group."""
        return views().to_sql(self, dialect)

    def to_polars(self) -> "pl.Expr":
        """The same as `to_sql`, as a Polars expression named `distance`."""
        return views().to_polars(self)


def _quickly_as_json(document: Any) -> str:
    """`as_json`, less the blanks. What it would escape or refuse is left to it."""
    import pydantic_core

    with suppress(ValueError):
        text = pydantic_core.to_json(document, fallback=np.ndarray.tolist)
        if text.isascii() and b"NaN" not in text and b"Infinity" not in text:
            return text.decode()
    return as_json(document)


def key_of(result: Result) -> Key:
    """A group's key. It is empty for a result without `by`."""
    return tuple(result.key.values()) if result.key else ()


def by_of(version: object) -> list[str]:
    """The columns whose values tell a version's fits apart. There are none if it has one fit."""
    return version.by if isinstance(version, Groups) else []


def fits_of(version: Version) -> list[Result]:
    """Each group's result, or the one result of a fit without `by`. It makes them all."""
    return list(version._fits) if isinstance(version, Groups) else [cast(Result, version)]


def column_of(version: Version, name: str) -> Sequence[Any]:
    """One field of each of those results. With many groups, it is much cheaper than they are."""
    return version._fits.column(name) if isinstance(version, Groups) else [getattr(version, name)]


def with_columns(groups: Groups, **columns: Sequence[Any]) -> Groups:
    """The same version, with other values in some fields of its groups."""
    return replace(groups, _groups=Fits.of(groups._groups).with_columns(**columns))


def only_fit(version: Version | None) -> Result | None:
    """The one fit of a version that has no groups, and None for any other."""
    return version if isinstance(version, Result) else None


def public(version: Version) -> Result | Groups:
    """A version as users get it."""
    return cast(Result | Groups, version)


def groups_from(document: dict[str, Any]) -> Groups:
    """The groups in some parsed JSON. Raises `Damage`."""
    whole = checked({**document, "_groups": []}, Groups)
    if not (entries := checked(document.get("groups"), _RECORDS, "groups")):
        raise Damage("it has no groups")
    shared = {"format": GROUP_FORMAT, "work": whole["work"]}
    for entry in entries:
        entry.setdefault("sample", {"rows": entry.get("rows"), "gap": None})
        entry.setdefault("rows_skipped", 0)
    columns = checked_columns(entries, Result, _OWN, default_of, "groups")
    check_sense(columns)
    by = whole["by"]
    for place, (key, names) in enumerate(zip(columns["key"], columns["columns"], strict=True)):
        if not key or set(key) != set(by) or any(isinstance(v, list | dict) for v in key.values()):
            raise Damage(f"groups[{place}].key must have one value for each column of by")
        if names != whole["columns"]:
            raise Damage(f"groups[{place}] has other columns than the whole")
    columns["key"] = [{name: json_value(key[name]) for name in by} for key in columns["key"]]
    if len({name_of(key.values()) for key in columns["key"]}) < len(entries):
        raise Damage("two groups have one key")
    del columns["columns"]
    return Groups(**{**whole, "_groups": Fits(columns, {**shared, "columns": whole["columns"]})})


def whole_drift(version: Version) -> GroupsDrift | None:
    """The drift of a version's groups together. A version without groups has none."""
    return version.drift if isinstance(version, Groups) else None


def keys_of(version: Version) -> Sequence[Key]:
    """The key of each fit, in their order."""
    return version._keys if isinstance(version, Groups) else [()]


def fit_at(version: Version, place: int) -> Result:
    """One of the fits, without making the others."""
    return version._fits[place] if isinstance(version, Groups) else cast(Result, version)
