"""The result of a fit with `by`: one ellipsoid for each group, and its stored form."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypedDict, cast

from mvce.base.keys import Key, KeyIndex, json_value, name_of
from mvce.results.ellipsoid import views
from mvce.results.result import FORMAT as GROUP_FORMAT
from mvce.results.result import Incident, Result, Window, Work, as_json, result_from, stated
from mvce.results.schema import Damage, checked

if TYPE_CHECKING:
    import polars as pl

FORMAT = 2
# A group's result has these fields of the whole, so the JSON holds them once.
_SHARED = ("work", "left_out", "options", "source", "dataset", "version", "finished_at", "window")
_NOT_STORED = (*_SHARED, "format", "dominant", "preview", "incidents")
_OWN = ["key", *(item.name for item in fields(Result) if item.name not in ("key", *_NOT_STORED))]


class GroupsDrift(TypedDict):
    """A version against the one before. Each group that was in both has a drift of its own."""

    previous: int
    new_rows: int
    new_rows_outside: int | None
    groups_new: int
    groups_gone: list[dict[str, Any]]  # their keys
    note: NotRequired[str]  # why the groups have no drift


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Groups(Mapping[Any, Result]):
    """A read-only mapping from each group's key to its `Result`, sorted by key.

    A key is a value, or a tuple of them if there are several columns. Dates and times are listed
    as ISO 8601 text, and are found as they are too. The fields are those of the stored JSON.

    Examples:
        >>> groups = mvce.fit({"unit": ["a", "a", "b", "b"], "x": [1, 3, 10, 20]}, by="unit")
        >>> {unit: result.center.tolist() for unit, result in groups.items()}
        {'a': [2.0], 'b': [15.0]}
    """

    format: int
    by: list[str]
    columns: list[str]
    status: Literal["optimal", "covering"]  # the worst of its groups
    rows: int
    work: Work
    centered: bool = False
    gap_bound: float = 0.0  # the largest of its groups
    rows_skipped: int = 0
    rows_trimmed: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    groups_empty: int = 0  # those with no complete row, and so with no ellipsoid
    left_out: dict[str, str] = field(default_factory=dict)
    id_like: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    dataset: str | None = None
    version: int | None = None
    finished_at: str | None = None
    drift: GroupsDrift | None = None
    window: Window | None = None
    rows_held: int = 0
    incidents: list[Incident] = field(default_factory=list)
    action: str | None = None
    _groups: list[Any] = field(default_factory=list)  # each a `Result` that lacks the shared fields

    @cached_property
    def _index(self) -> KeyIndex:
        return KeyIndex(map(key_of, self._groups))

    @cached_property
    def _results(self) -> list[Result]:
        shared = {name: getattr(self, name) for name in _SHARED}
        raised = {name_of((i["key"] or {}).values()): [i] for i in self.incidents}
        return [
            replace(group, **shared, incidents=raised.get(name_of(key_of(group)), []))
            for group in self._groups
        ]

    def __getitem__(self, key: Any) -> Result:
        values = key if isinstance(key, tuple) else (key,)
        if (place := self._index.find(tuple(map(json_value, values)))) < 0:
            raise KeyError(key)
        return self._results[place]

    def __iter__(self) -> Iterator[Any]:
        return (key if len(key) > 1 else key[0] for key in map(key_of, self._groups))

    def __len__(self) -> int:
        return len(self._groups)

    def to_json(self) -> str:
        """The result as JSON text, which `mvce.load` reads back exactly."""
        whole = stated(self, (item.name for item in fields(self) if item.name != "_groups"))
        groups = [stated(group, _OWN) for group in self._groups]
        return as_json({**whole, "incidents": self.incidents, "groups": groups})

    def to_sql(self, dialect: str = "duckdb") -> str:
        """`Ellipsoid.to_sql`, by each row's own group. It is null for an unknown group."""
        return str(views().to_sql(self, dialect))

    def to_polars(self) -> "pl.Expr":
        """The same as `to_sql`, as a Polars expression named `distance`."""
        return cast("pl.Expr", views().to_polars(self))

    def __repr__(self) -> str:
        return str(views().describe(self))

    def _repr_html_(self) -> str:
        return str(views().result_html(self))


def key_of(result: Result) -> Key:
    """A group's key. It is empty for a result without `by`."""
    return tuple(result.key.values()) if result.key else ()


def groups_in(result: Result | Groups) -> list[Result]:
    """Each group's result, or the one result of a fit without `by`."""
    return result._results if isinstance(result, Groups) else [result]


def groups_from(document: dict[str, Any]) -> Groups:
    """The groups in some parsed JSON. Raises `Damage`."""
    whole = checked({**document, "_groups": []}, Groups)
    if not (entries := checked(document.get("groups"), list[dict[str, Any]], "groups")):
        raise Damage("it has no groups")
    for place, entry in enumerate(entries):
        where = f"groups[{place}]"
        sample = {"rows": entry.get("rows"), "gap": None}
        implied = {"format": GROUP_FORMAT, "work": whole["work"]}
        group = result_from({"sample": sample, "rows_skipped": 0, **entry, **implied}, where)
        key = group.key or {}
        if set(key) != set(whole["by"]) or any(isinstance(v, list | dict) for v in key.values()):
            raise Damage(f"{where}.key must have one value for each column of by")
        if group.columns != whole["columns"]:
            raise Damage(f"{where} has other columns than the whole")
        key = {column: json_value(key[column]) for column in whole["by"]}
        whole["_groups"].append(replace(group, key=key, options=whole.get("options", {})))
    if len({name_of(key_of(group)) for group in whole["_groups"]}) < len(entries):
        raise Damage("two groups have one key")
    return Groups(**whole)
