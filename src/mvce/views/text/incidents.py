"""What people are told: an incident in a sentence, and a run's outcome in a line."""

import shlex
from collections.abc import Iterator

from mvce.base.keys import group_text
from mvce.results.groups import by_of, fits_of
from mvce.results.incident import Incident
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.views import words
from mvce.views.text import changes
from mvce.views.words import count


def headline(incident: Incident) -> str:
    """'unit 7: 134 rows held, due to flow'."""
    text = f"{count(incident['rows'], 'row')} held"
    if incident["columns"]:
        text += f", due to {words.names(incident['columns'], 3)}"
    return f"{words.group(incident['key'])}: {text}" if incident["key"] else text


def sentence(incident: Incident, dataset: str | None) -> str:
    """The headline, and for an incident that repeats, what to do about it. It has no full stop."""
    if not (repeats := incident.get("repeats")):
        return headline(incident)
    return (
        f"{headline(incident)}. It repeats {count(repeats, 'earlier incident')}; if the change "
        f"is here to stay, run `{accept_command(dataset, incident)}`"
    )


def accept_command(dataset: str | None, incident: Incident | None = None) -> str:
    """What to type to let held rows in: those of an incident's group, or all."""
    command = f"mvce accept {dataset or 'NAME'}"
    if incident and incident["key"]:
        value = group_text(incident["key"].values())
        command += f" --group{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"
    return words.plain(command)


def outcome(result: Version, *, is_new: bool = True, brief: bool = False) -> str:
    """What a run came to, in a line with no full stop. A `brief` one is short enough for a name."""
    held = [f"{count(result.rows_held, 'row')} still held"] if result.rows_held else []
    if not is_new:
        return "; ".join([f"up to date at version {result.version}", *held])
    if result.incidents:
        worst, more = result.incidents[0], len(result.incidents) - 1
        also = f" (and {count(more, 'more incident')})" if more else ""
        if brief:
            return headline(worst) + also
        return f"{sentence(worst, result.dataset)}{also}. Stored version {result.version}"
    parts = [*filter(None, [action(result)]), *_change(result)]
    if brief:
        return parts[0]
    proof = [] if result.status == "optimal" else ["not proven the smallest"]
    return f"{'; '.join([*parts, *held, *proof])}. Stored version {result.version}"


def action(result: Version) -> str:
    """What someone did to make this version, if anyone did."""
    if result.action == "accept":
        return "held rows were accepted"
    return f"reverted to version {words.plain(result.action.split()[-1])}" if result.action else ""


def _change(result: Version) -> list[str]:
    if not result.drift:
        groups = f" in {count(len(fits_of(result)), 'group')}" if by_of(result) else ""
        return [f"{count(result.rows, 'row')} covered{groups}"]
    moved = changes.changed(result)
    parts = [changes.briefly(moved[0][1]) if moved else "volume unchanged"]
    if by_of(result):
        if moved:
            parts[0] = f"{words.group(moved[0][0].key)}: {parts[0]}"
        elif "note" in result.drift:
            parts = [words.plain(result.drift["note"]).rstrip(".")]
        if len(moved) > 1:
            parts.append(f"{count(len(moved) - 1, 'more group')} changed")
        parts += changes.turnover(result)
    return [*parts, changes.new_rows(result)]


def alerts(result: Version, most: int = 5) -> list[str]:
    """A sentence for each of the worst incidents that a version raised."""
    shown = result.incidents if len(result.incidents) <= most + 1 else result.incidents[:most]
    lines = [f"{sentence(incident, result.dataset)}." for incident in shown]
    if rest := result.incidents[len(shown) :]:
        rows = sum(incident["rows"] for incident in rest)
        lines.append(f"{len(rest):,} more incidents, with {rows:,} rows held.")
    return lines


def guard_lines(result: Version, most: int) -> Iterator[tuple[str, str]]:
    """What the guard has done, as labelled lines."""
    if result.action:
        yield "Action", action(result)
    if result.rows_held:
        text = count(result.rows_held, "row")
        if by_of(result):
            holding = sorted(fits_of(result), key=lambda group: -group.rows_held)
            text += f" of {listed([group for group in holding if group.rows_held], most // 2)}"
        name = words.plain(result.dataset or "NAME")
        text += f", kept out of the fit. `mvce incidents {name} --out FILE.csv` writes them, and "
        text += f"`{accept_command(result.dataset)}` lets them in."
        yield "Held", text


def listed(groups: list[Result], most: int) -> str:
    separator = ", " if len(groups[0].key or ()) == 1 else "; "
    return words.some([words.group(group.key) for group in groups], most, separator)
