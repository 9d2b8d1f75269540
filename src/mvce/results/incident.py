"""An incident, as results list it."""

from typing import Any, Literal, NotRequired, TypedDict

Kind = Literal["outside", "silent", "missing", "frozen", "manual"]
IncidentState = Literal["open", "closed", "accepted"]

# A stretch of one group's time in which something was wrong. The fields that are not required are
# absent from results of the second release, and `repeats` also where it is 0.
Incident = TypedDict(
    "Incident",
    {
        "id": NotRequired[int],  # within its dataset, for good
        "kind": NotRequired[Kind],
        "state": NotRequired[IncidentState],
        "from": NotRequired[str | None],  # its first abnormal row, in ISO 8601; None without times
        "until": NotRequired[str | None],  # and its last, so far
        "key": dict[str, Any] | None,  # None without --by
        "rows": int,  # that it has held
        "distance": float | None,  # of the farthest; None if that is off the flat
        "columns": list[str],  # the most to blame first
        "repeats": NotRequired[int],  # the group's earlier incidents whose rows are still held
    },
)
