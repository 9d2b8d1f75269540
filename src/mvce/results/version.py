"""A version is a header and its fits, of which there may be one. This file has the header.

`Result` and `Groups` are the two public forms of a version. All other code takes a `Version`, and
reaches its fits through `fits_of` in `groups.py`.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np

from mvce.results.ellipsoid import views
from mvce.results.incident import Incident


class Work(TypedDict):
    """What the run cost."""

    rows_read: int  # every row decoded from the source, each time
    rounds: int
    iterations: NotRequired[int]  # of the solver
    kernel: NotRequired[str]  # "avx2" or "portable" if it was compiled, and else "numpy"
    groups_solved: NotRequired[int]  # under --by; the others had not changed
    seconds: dict[str, float]  # by stage
    cached: list[str]  # the stages that came from the cache


class Drift(TypedDict):
    """A version against the one before."""

    previous: int
    volume_ratio: float | None
    center_shift: float | None  # in radii of the previous ellipsoid
    stretch: float | None  # the largest factor by which a direction grew
    stretch_columns: list[str]
    new_rows: int
    new_rows_outside: int | None
    note: NotRequired[str]  # why a figure is missing


class GroupsDrift(TypedDict):
    """A version against the one before. Each group that was in both has a drift of its own."""

    previous: int
    new_rows: int
    new_rows_outside: int | None
    groups_new: int
    groups_gone: list[dict[str, Any]]  # their keys
    note: NotRequired[str]  # why the groups have no drift


# The rows that were kept have from < time ≤ until. Both are ISO 8601, in UTC.
Window = TypedDict(
    "Window",
    {
        "from": str | None,
        "until": str,
        "rows_without_time": NotRequired[int],
        "rows_after": NotRequired[int],
        "groups_absent": NotRequired[int],  # those with rows beside the window, and none in it
        "absent": NotRequired[list[dict[str, Any]]],  # the keys of the first of them
    },
)


# The fields that the JSON leaves out where they do not apply, and those that a guard always states.
_OF_A_GUARD = ("rows_held", "incidents")
_OPTIONAL = ("key", "alarm_at", "guard_at", "learning", "window", "id_like", "action", *_OF_A_GUARD)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Version:
    """What is said of all the rows. The status and the gap are those of the worst fit."""

    format: int
    status: Literal["optimal", "covering"]
    columns: list[str]
    centered: bool
    gap_bound: float
    rows: int
    rows_skipped: int
    work: Work
    rows_trimmed: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    dataset: str | None = None
    version: int | None = None
    finished_at: str | None = None
    drift: Drift | GroupsDrift | None = None
    window: Window | None = None
    id_like: dict[str, str] = field(default_factory=dict)  # coordinates that seem no measurements
    rows_held: int = 0
    incidents: list[Incident] = field(default_factory=list)  # raised by this version, worst first
    action: str | None = None  # "accept", or "revert to N", if that made this version

    def to_json(self) -> str:
        """The result as JSON text, which `mvce.load` reads back exactly."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return views().describe(self)

    def _repr_html_(self) -> str:
        return views().result_html(self)


def stated(record: Any, names: Iterable[str]) -> dict[str, Any]:
    """Some fields of a result, less those that do not apply to it."""
    always = _OF_A_GUARD if record.options.get("guard") or record.action else ()
    values = ((name, getattr(record, name)) for name in names)
    return {name: v for name, v in values if name not in _OPTIONAL or v or name in always}


def as_json(document: Any) -> str:
    return json.dumps(document, default=np.ndarray.tolist, allow_nan=False)
