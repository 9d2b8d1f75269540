"""What people are told: an incident in a sentence, and a run's outcome in a line."""

import shlex

from mvce.base.keys import group_text
from mvce.results.groups import Groups
from mvce.results.result import Incident, Result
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


def outcome(result: Result | Groups, *, brief: bool = False) -> str:
    """What a run came to, in a line with no full stop. A `brief` one is short enough for a name."""
    held = [f"{count(result.rows_held, 'row')} still held"] if result.rows_held else []
    if "persist" in result.work["cached"]:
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


def action(result: Result | Groups) -> str:
    """What someone did to make this version, if anyone did."""
    if result.action == "accept":
        return "held rows were accepted"
    return f"reverted to version {words.plain(result.action.split()[-1])}" if result.action else ""


def _change(result: Result | Groups) -> list[str]:
    if not result.drift:
        groups = f" in {count(len(result), 'group')}" if isinstance(result, Groups) else ""
        return [f"{count(result.rows, 'row')} covered{groups}"]
    moved = changes.changed(result)
    parts = [changes.briefly(moved[0][1]) if moved else "volume unchanged"]
    if isinstance(result, Groups):
        if moved:
            parts[0] = f"{words.group(moved[0][0].key)}: {parts[0]}"
        elif "note" in result.drift:
            parts = [words.plain(result.drift["note"]).rstrip(".")]
        if len(moved) > 1:
            parts.append(f"{count(len(moved) - 1, 'more group')} changed")
        parts += changes.turnover(result)
    return [*parts, changes.new_rows(result)]
