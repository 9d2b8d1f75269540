"""A dataset's versions, a line or a record each. None grows with the number of groups."""

from collections.abc import Sequence
from typing import Any

from mvce.results.groups import by_of, keys_of, only_fit
from mvce.results.version import Version, stated
from mvce.views import words
from mvce.views.text import changes
from mvce.views.text.account import Account, growth
from mvce.views.text.grid import Grid, grid
from mvce.views.text.incidents import headline

_FIELDS = (
    *("dataset", "version", "finished_at", "status", "rows", "rows_skipped", "rows_trimmed"),
    *("gap_bound", "drift", "options", "work", "window", "rows_held", "incidents", "action"),
)
_OF_ONE = ("rank", "log_volume", "sample")
_MOST_CHANGED = 10
_TEXT = ("Finished (UTC)", "Status", "Stretch", "What happened")


def record(result: Version) -> dict[str, Any]:
    """A version as `mvce history --json` has it."""
    if not by_of(result):
        return stated(result, (*_FIELDS, *_OF_ONE, "alarm_at"))
    moved = changes.changed(result)
    return {
        **stated(result, _FIELDS),
        **dict.fromkeys(_OF_ONE),
        "by": by_of(result),
        "group_count": len(keys_of(result)),
        "groups_changed": len(moved),
        "most_changed": [{"key": key, "drift": drift} for key, drift in moved[:_MOST_CHANGED]],
    }


def line(result: Version, newest: Account | None = None) -> dict[str, str]:
    """A version's cells in `table`. The account of a later one knows what it accepted."""
    one = only_fit(result)
    drift: dict[str, Any] = dict(result.drift or {})

    def figure(name: str, write: Any) -> str:
        return "" if drift.get(name) is None else str(write(drift[name]))

    along = f" along {words.names(names, 3)}" if (names := drift.get("stretch_columns")) else ""
    stretch = figure("stretch", lambda f: words.change(f).removesuffix(" larger")) + along
    news = [words.some(list(map(headline, result.incidents)), 1, "; ")] if result.incidents else []
    if not news and (result.action or (one is None and drift)):
        news = [Account(result, newest.ledger if newest else None).action() or growth(result)[0]]
    if one and "note" in drift:
        news.append(words.plain(drift["note"]))
    return {
        "Version": str(result.version),
        "Finished (UTC)": words.plain(result.finished_at or "")[:19].replace("T", " "),
        "Status": words.plain(result.status),
        "Groups": f"{len(keys_of(result)):,}" if by_of(result) else "",
        "Rows": f"{result.rows:,}",
        "Volume": "" if not one else words.from_log(one.log_volume) if one.rank else "none",
        "Change": figure("volume_ratio", words.change),
        "Shift": figure("center_shift", "{:.4f}".format),
        "New rows": figure("new_rows", "{:,}".format),
        "Outside": figure("new_rows_outside", "{:,}".format),
        "Held": f"{result.rows_held:,}" if result.rows_held else "",
        "Stretch": stretch.strip(),
        "What happened": ". ".join(news),
    }


def table(lines: Sequence[dict[str, str]]) -> Grid:
    """A number that a version lacks is a dash."""
    made = grid(lines, text=_TEXT)
    dashes = ["-" if numeric else "" for numeric in made.numeric]
    return made._replace(rows=[[a or b for a, b in zip(r, dashes, strict=True)] for r in made.rows])
