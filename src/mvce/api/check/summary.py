"""What a check found, as JSON and as a few lines of text."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, TypedDict

from mvce.monitor.outside.outside_rows import OutsideRow
from mvce.views import words
from mvce.views.text.facts import Fact
from mvce.views.text.grid import Grid, grid
from mvce.views.text.summary import layout, unbroken, under_files
from mvce.views.words import count

_SHOWN = 5
_GROUPS_SHOWN = 10


class GroupChecked(TypedDict):
    """A group with rows outside, or alarms."""

    key: dict[str, Any]
    rows: int
    outside: int
    alarms: int
    alarm_at: float


class UnknownGroup(TypedDict):
    """A key that has no ellipsoid."""

    key: dict[str, Any]
    rows: int


class Filter(TypedDict):
    """Which rows were left unchecked."""

    where: str | None  # the condition that was applied
    fit_where: str | None
    rows_dropped: int  # of the files that were opened
    files_dropped: int  # unopened, for their partition keys


@dataclass(frozen=True, kw_only=True, repr=False)
class Check:
    """How some rows lie to an ellipsoid. The fields are those of its JSON: see docs/check.md."""

    format: int
    rows: int  # complete rows that have an ellipsoid
    outside: int  # those off the flat included
    off_flat: int
    alarms: int
    alarm_at: float | None  # None if the groups have different limits
    rows_unknown: int
    rows_skipped: int
    missing: dict[str, int]
    worst: list[OutsideRow]
    groups: list[GroupChecked]  # the most alarms first
    groups_with_alarms: int
    unknown: list[UnknownGroup]  # the most rows first
    filter: Filter | None
    options: dict[str, Any]  # how the data was read

    def to_json(self) -> str:
        return json.dumps(asdict(self), allow_nan=False)

    def __repr__(self) -> str:
        return describe_check(self)


def describe_check(check: Check, out: str | None = None) -> str:
    lines, listed = list(_check_facts(check)), max(check.outside, check.alarms)
    if out:
        lines.append(Fact("Written", unbroken(out)))
    elif listed > _SHOWN:
        lines.append(Fact("", f"and {listed - _SHOWN:,} more, which --out lists"))
    return layout(" ".join(_verdict(check)), lines, _group_table(check) if check.groups else None)


def unchecked(check: Check) -> str:
    """A sentence if the fit's --where dropped rows, which the user may not expect."""
    used = check.filter
    if not used or used["where"] != used["fit_where"] or not (dropped := _dropped(used)):
        return ""
    return f"The fit's --where dropped {dropped} unchecked; --where '' checks every row."


def _distance(far: float) -> str:
    """With enough digits to tell it from the boundary."""
    return words.number_near(far, min(far, abs(far - 1)), 3)


def _dropped(used: Filter) -> str:
    amounts = (used["files_dropped"], "file"), (used["rows_dropped"], "row")
    return " and ".join(count(amount, noun) for amount, noun in amounts if amount)


def _verdict(check: Check) -> Iterator[str]:
    rows = count(check.rows, "complete row" if check.rows_skipped else "row")
    if check.outside:
        share, verb = words.percent(check.outside / check.rows), words.are(check.outside)
        whose = "the" if not check.groups else "its group's" if verb == "is" else "their group's"
        yield f"{check.outside:,} of {rows} ({share}) {verb} outside {whose} ellipsoid."
    elif check.rows:
        yield f"No row is outside the ellipsoid, of {rows} checked."
    elif check.rows_unknown:
        yield "No row was checked."
    else:
        yield "No row is complete, so none was checked."
    if check.rows and check.alarm_at != 1:
        far = check.alarm_at
        limit = f"distance {_distance(far)}" if far else "the group's limit"
        some = f"{check.alarms:,} {words.are(check.alarms)}" if check.alarms else "None is"
        yield f"{some} {'alarms' if check.alarms > 1 else 'an alarm'}, past {limit}."
    if unknown := check.rows_unknown:
        yield f"{count(unknown, 'row')} {words.are(unknown)} of no group that was fitted."
    if sentence := unchecked(check):
        yield sentence


def _group_table(check: Check) -> Grid:
    shown = check.groups[:_GROUPS_SHOWN]
    rows = [
        {
            "": words.group(group["key"], bare=True),
            "Rows": f"{group['rows']:,}",
            "Outside": f"{group['outside']:,}",
            "Alarms": "" if check.alarm_at == 1 else f"{group['alarms']:,}",
            "Alarm at": "" if check.alarm_at else words.number(group["alarm_at"], 3),
        }
        for group in shown
    ]
    caption = ""
    if len(shown) < check.groups_with_alarms:
        caption = f"The worst {len(shown)} of {check.groups_with_alarms:,} groups with alarms."
    elif len(shown) < len(check.groups):
        caption = "Other groups have rows outside, and no alarm."
    table = grid(rows, text=[""], caption=caption)
    return table._replace(headings=[words.names(list(shown[0]["key"]), 3), *table.headings[1:]])


def _filter(used: Filter) -> str:
    where, own = words.plain(used["where"] or ""), words.plain(used["fit_where"] or "")
    if where == own:
        return f"only rows where {where}, as in the fit"
    text = f"only rows where {where}" if where else "none"
    text += f", which replaced the fit's --where ({own})" if own else ""
    return f"{text}; {dropped} dropped" if (dropped := _dropped(used)) else text


def _check_facts(check: Check) -> Iterator[Fact]:
    if check.filter:
        yield Fact("Filter", _filter(check.filter))
    if check.unknown:
        shown = check.unknown[:_SHOWN]
        keys = "; ".join(f"{words.group(g['key'])} ({count(g['rows'], 'row')})" for g in shown)
        rest = check.rows_unknown - sum(group["rows"] for group in shown)
        yield Fact("Unknown", f"{keys}; and {count(rest, 'row')} of others" if rest else keys)
    if check.rows_skipped:
        worst = sorted(check.missing.items(), key=lambda item: -item[1])
        causes = words.some([f"{words.name(name)} ({rows:,})" for name, rows in worst])
        text = f"{count(check.rows_skipped, 'row')} with a null, NaN or infinity in {causes}"
        yield Fact("Skipped", text)
    if check.off_flat:
        text = "outside: a column that was constant, or a relation between columns, does not hold"
        yield Fact("Off flat", f"{check.off_flat:,} of those {text}")
    listed: list[tuple[str | None, str]] = []
    for row in check.worst[:_SHOWN]:
        far = row["distance"]
        how = f"distance {_distance(far)}" if far else "off the flat"
        known = f" ({words.group(row['id'])})" if "id" in row else ""
        text = f"row {row['row']}{known}: {how}, due to {words.names(row['columns'])}"
        listed.append((row["file"], text))
    yield from under_files("Farthest", listed)
