"""An incident, as results list it."""

from typing import Any, NotRequired, TypedDict


class Incident(TypedDict):
    """A group's new rows were abnormal, and those outside its ellipsoid were held back."""

    key: dict[str, Any] | None  # None without --by
    rows: int
    distance: float | None  # of the farthest; None if it is off the flat
    columns: list[str]  # the most to blame first
    repeats: NotRequired[int]  # the group's earlier incidents whose rows are still held
