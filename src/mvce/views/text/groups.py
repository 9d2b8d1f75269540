"""The table of groups, with those that need a look at the top."""

from mvce.base.keys import name_of
from mvce.results.groups import by_of, fits_of, key_of, whole_drift
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.views import words
from mvce.views.text import changes
from mvce.views.text.grid import Grid, grid

_DRAWN = 20


def ranked(result: Version) -> list[Result]:
    """Groups with incidents, the worst first, then the most changed, the new, and the largest."""
    raised = {name_of((i["key"] or {}).values()): at for at, i in enumerate(result.incidents)}
    moved = {id(group): at for at, (group, _) in enumerate(changes.changed(result))}

    def place(group: Result) -> tuple[float, ...]:
        incident = raised[name_of(key_of(group))] if group.incidents else len(result.incidents)
        change = moved.get(id(group), len(moved))
        return incident, change, -group.rows_held, bool(group.drift), -group.rank, -group.log_volume

    return sorted(fits_of(result), key=place)


def drawn_groups(result: Version) -> list[Result]:
    """The group that a picture is of, and then those that are drawn behind it."""
    return ranked(result)[:_DRAWN]


def group_table(groups: Version, most: int) -> Grid:
    """The first `most` groups, or one more if that is all."""
    order = ranked(groups)
    shown = order if len(order) <= most + 1 else order[:most]
    first = "the most changed" if groups.drift else "the largest volume"
    caption = f"The first {len(shown):,} of {len(order):,} groups, " if shown is not order else ""
    caption = f"{caption}{first} first." if caption else ""
    title = words.names(by_of(groups), 3)
    rows = [{"": words.group(g.key, bare=True), **_cells(g, groups)} for g in shown]
    return grid(rows, text=("", "Note"), caption=caption, first=title)


def _cells(group: Result, whole: Version) -> dict[str, str]:
    change = group.drift
    ratio = change["volume_ratio"] if change else None
    outside = change["new_rows_outside"] if change and change["new_rows"] else None
    return {
        "Rows": f"{group.rows:,}",
        "Volume": words.from_log(group.log_volume) if group.rank else "none",
        "Change": "" if ratio is None else words.change(ratio),
        "New rows": f"{change['new_rows']:,}" if change and change["new_rows"] else "",
        "Outside": "" if outside is None else f"{outside:,}",
        "Held": f"{group.rows_held:,}" if group.rows_held else "",
        "Alarm at": words.number(group.alarm_at, 3) if group.alarm_at else "",
        "Note": "; ".join(_notes(group, whole)),
    }


def _notes(group: Result, whole: Version) -> list[str]:
    notes = []
    if group.incidents:
        columns = group.incidents[0]["columns"]
        notes.append(f"incident: {words.names(columns, 2)}" if columns else "incident")
    elif group.drift and group.drift["stretch_columns"]:
        notes.append(f"due to {words.names(group.drift['stretch_columns'], 2)}")
    if not group.drift and (since := whole_drift(whole)) and since["groups_new"]:
        notes.append("new")
    if group.learning:
        notes.append("learning")
    if group.rank < len(group.columns):
        notes.append(f"flat ({group.rank:,} of {len(group.columns):,})")
    if group.status != "optimal":
        notes.append(group.status)
    return notes
