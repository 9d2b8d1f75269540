"""An incident in words: what is wrong, where, since when, and what to type."""

import shlex
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from mvce.base.keys import group_text
from mvce.views import words
from mvce.views.words import count

Entry = Mapping[str, Any]  # an `Incident`, which may have the fields of `mvce incidents --json` too

# What "off the flat" means to someone who runs a machine.
BROKEN_RELATION = "a column that was constant, or a fixed sum of others, has moved"


def headline(incident: Entry) -> str:
    """'unit 7: 134 rows held, due to flow'."""
    text = what(incident)
    return f"{words.group(incident['key'])}: {text}" if incident["key"] else text


def what(incident: Entry) -> str:
    """The headline without its group."""
    columns, kind = words.names(incident["columns"], 3), incident.get("kind", "outside")
    if kind == "silent":
        return "no rows have come"
    if kind == "missing":
        return f"no values in {columns}"
    if kind == "frozen":
        return f"one unchanging value in {columns}"
    fate = "accepted" if incident.get("state") == "accepted" else "held"
    rows = f"{count(incident['rows'], 'row')} {fate}"
    return (
        f"{rows} by hand" if kind == "manual" else f"{rows}, due to {columns}" if columns else rows
    )


def when(incident: Entry) -> str:
    """'open since 15 March 2025, 09:00 UTC', or from when until when it lasted."""
    state, began, ended = incident.get("state", "open"), incident.get("from"), incident.get("until")
    if not (began and ended):
        version = f" since version {incident['version']}" if incident.get("version") else ""
        return (
            f"open{version}"
            if state == "open"
            else f"{state}{version.replace(' since', '; raised by')}"
        )
    if state == "open":
        return f"open since {time(began)}"
    if began == ended:
        return f"{state}; it was on {time(began)}"
    end = time(ended).rpartition(", ")[2] if began[:10] == ended[:10] else time(ended)
    return f"{state}; it lasted from {time(began).removesuffix(' UTC')} to {end}"


def sentence(incident: Entry) -> str:
    """The headline, and the incident's number, state and time. It has no full stop."""
    parts = [headline(incident)]
    if "id" in incident:
        parts.append(f"Incident {incident['id']} is {when(incident)}")
    if incident.get("kind", "outside") == "outside" and incident["distance"] is None:
        parts.append(BROKEN_RELATION.capitalize())
    if repeats := incident.get("repeats"):
        parts.append(f"It repeats {count(repeats, 'earlier incident')}")
    return ". ".join(parts)


def time(moment: str | int) -> str:
    """'15 March 2025, 09:00 UTC', from ISO 8601 in UTC or from microseconds since 1970."""
    text = moment if isinstance(moment, str) else iso(moment)
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        return words.plain(text)
    return f"{parsed.day} {parsed:%B} {parsed.year}, {parsed:%H:%M} UTC"


def day(moment: str | int) -> str:
    """'15 March 2025'."""
    return time(moment).partition(",")[0]


def iso(microseconds: int) -> str:
    from mvce.base.times import as_text  # pyarrow is slow to load

    return as_text(microseconds)


def command(verb: str, dataset: str | None, home: str | None, **flags: object) -> str:
    """What to type, ready to be pasted. A flag whose value is None is left out."""
    parts = ["mvce", verb, dataset or "NAME"]
    for name, value in {**flags, "home": home}.items():
        if value is not None:
            text = str(value)
            parts.append(
                f"--{name.rstrip('_')}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"
            )
    return words.plain(" ".join(parts))


def accept_command(incident: Entry, dataset: str | None, home: str | None) -> str:
    """What lets one incident's rows in. A result of the second release knows only its group."""
    if "id" in incident:
        return command("accept", dataset, home, incident=incident["id"])
    return command("accept", dataset, home, group=group_of(incident))


def group_of(entry: Entry) -> str | None:
    """The value of --group that names an entry's group."""
    return group_text(entry["key"].values()) if entry["key"] else None
