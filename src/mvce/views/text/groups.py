"""The table of groups, with those that need a look at the top."""

from mvce.base.keys import Name, name_of
from mvce.results.groups import by_of, column_of, fit_at, key_of, keys_of, whole_drift
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.views import words
from mvce.views.text import changes
from mvce.views.text.grid import Grid, grid

_DRAWN = 20


def ranked(result: Version, most: int) -> list[Result]:
    """The first groups: those with incidents, then the most changed, the new, and the largest."""
    raised: dict[Name, int] = {}
    for at, incident in enumerate(result.incidents):
        raised.setdefault(name_of((incident["key"] or {}).values()), at)
    names = "drift", "rows_held", "rank", "log_volume"
    columns = zip(keys_of(result), *(column_of(result, name) for name in names), strict=True)
    places = [
        (
            raised.get(name_of(key), len(result.incidents)),
            -changes.size(drift),
            -held,
            bool(drift),
            -rank,
            -volume,
        )
        for key, drift, held, rank, volume in columns
    ]
    return [fit_at(result, at) for at in sorted(range(len(places)), key=places.__getitem__)[:most]]


def drawn_groups(result: Version) -> list[Result]:
    """The group that a picture is of, and then those that are drawn behind it."""
    return ranked(result, _DRAWN)


def group_table(groups: Version, most: int) -> Grid:
    """The first `most` groups, or one more if that is all."""
    total = len(keys_of(groups))
    shown = ranked(groups, total if total <= most + 1 else most)
    first = "the most changed" if groups.drift else "the largest volume"
    first = "incidents" if groups.incidents else first
    caption = f"The first {len(shown):,} of {total:,} groups, {first} first." * (len(shown) < total)
    rows = [{"": words.group(g.key, bare=True), **_cells(g, groups)} for g in shown]
    return grid(rows, text=("", "Note"), caption=caption, first=words.names(by_of(groups), 3))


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
    notes, name = [], name_of(key_of(group))
    for incident in (i for i in whole.incidents if name_of((i["key"] or {}).values()) == name):
        state, kind = incident.get("state", "open"), incident.get("kind", "outside")
        cause = " ".join(
            filter(None, [kind * (kind != "outside"), words.names(incident["columns"], 2)])
        )
        notes.append(f"{state} incident: {cause}".removesuffix(": "))
    notes = [words.some(notes, 2, "; ")] if notes else []
    if not notes and group.drift and group.drift["stretch_columns"]:
        notes.append(f"stretched along {words.names(group.drift['stretch_columns'], 2)}")
    if not group.rows:
        notes.append("last good envelope")
    if not group.drift and (since := whole_drift(whole)) and since["groups_new"]:
        notes.append("new")
    if group.learning:
        notes.append("learning")
    if group.rank < len(group.columns):
        notes.append(f"flat ({group.rank:,} of {len(group.columns):,})")
    if group.status != "optimal":
        notes.append(group.status)
    return notes
