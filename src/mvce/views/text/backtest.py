"""Would the guard have worked? A backtest's answer, for the terminal and for its report."""

import shlex
from collections import Counter
from collections.abc import Iterator

from mvce.monitor.replay import Replay
from mvce.views import words
from mvce.views.text import incidents
from mvce.views.text.account import Notice, incident_table, warnings_of
from mvce.views.text.facts import Fact
from mvce.views.text.grid import Grid
from mvce.views.text.summary import layout, noticed
from mvce.views.words import count

_LISTED = 12
_LASTING = 3  # periods, after which an incident that is still open looks like a lasting change


def describe(replay: Replay) -> str:
    found = replay.incidents
    cut = f"The first {_LISTED} of {len(found):,} incidents. --json lists them all."
    listed = (
        table(replay, _LISTED)._replace(caption=cut * (len(found) > _LISTED)) if found else None
    )
    text = layout(verdict(replay), facts(replay), listed)
    return "\n\n".join([text, *map(noticed, remedies(replay))])


def verdict(replay: Replay) -> str:
    found = len(replay.incidents)
    start = incidents.time(replay.start)
    judged = f"{words.number(replay.days, 7)} {_unit(replay)}, from {start}"
    if not found:
        return f"The guard would have raised no incident in {judged}."
    rate = words.number(100 * found / replay.days, 2)
    raised = count(found, "incident")
    return (
        f"The guard would have raised {raised} in {judged}. That is {rate} in 100 {_unit(replay)}."
    )


def table(replay: Replay, most: int | None = None) -> Grid:
    return incident_table(replay.incidents[:most], replay.options.by or ())


def facts(replay: Replay) -> list[Fact]:
    found, lines = replay.incidents, []
    kinds = Counter(incident["kind"] for incident in found).most_common()
    rates = [f"{n:,} {kind} ({words.number(100 * n / replay.days, 2)} in 100)" for kind, n in kinds]
    groups = Counter(words.group(incident["key"]) for incident in found if incident["key"])
    columns = Counter(words.name(i["columns"][0]) for i in found if i["columns"])
    still = [f"number {i['id']} ({incidents.headline(i)})" for i in found if i["state"] == "open"]
    unjudged = sum(limit != limit for peaks in replay.peaks.values() for _, limit in peaks.values())
    for label, text in {
        "Kinds": ", ".join(rates),
        "Groups": _noisiest(groups),
        "Columns": _noisiest(columns),
        "Held": count(rows, "row") if (rows := sum(i["rows"] for i in found)) else "",
        "Open": f"{count(len(still), 'incident')} never closed: {words.some(still, 3, '; ')}"
        if still
        else "",
        "Learning": f"{count(unjudged, 'period')} joined unchecked, for want of history"
        * bool(unjudged),
    }.items():
        lines += [Fact(label, text)] * bool(text)
    if score := replay.score():
        text = f"{score['caught']:,} caught and {score['missed']:,} missed"
        if delay := score["median_delay_seconds"]:
            text += f"; the median delay until a row was held is {words.duration(delay)}"
        elif delay is not None:
            text += "; at least half of those caught were held from their first row"
        false, days = (
            len(score["false_incident_ids"]),
            replay.days * score["normal_periods"] / max(replay.periods, 1),
        )
        rate = f", or {words.number(100 * false / days, 2)} in 100" if days else ""
        normal = f"{words.number(days, 7)} {_unit(replay)} with no labelled fault"
        lines += [
            Fact("Faults", text),
            Fact("False", f"{count(false, 'outside incident')} in {normal}{rate}"),
        ]
    return lines


def remedies(replay: Replay) -> Iterator[Notice]:
    """What to change before the next try. A column that catches labelled faults is no noise."""
    found, noun = replay.incidents, "incidents"
    if score := replay.score():
        found, noun = (
            [i for i in found if i["id"] in score["false_incident_ids"]],
            "false incidents",
        )
    blamed = Counter(incident["columns"][0] for incident in found if incident["columns"])
    for column, times in blamed.most_common(1):
        if times >= 3 and 2 * times >= len(found):
            yield Notice(
                f"{words.name(column)} is behind {times:,} of the {len(found):,} {noun}. If it "
                "says nothing of health, leave it out with "
                f"--exclude {words.plain(shlex.quote(column))}."
            )
    lasting = [
        c for c in replay.ledger.incidents if c.state == "open" and len(c.stretches) > _LASTING
    ]
    if lasting and not replay.options.accept_after:
        yield Notice(
            f"{count(len(lasting), 'incident')} lasted to the end, as a lasting change does, and "
            "kept its group from learning. Someone must let it in with `mvce accept`, "
            "or an unattended service can with --accept-after 3d."
        )
    yield from warnings_of(replay.ledger, replay.name, None, 5)


def _unit(replay: Replay) -> str:
    return "device-days" if replay.options.by else "days"


def _noisiest(counts: Counter[str]) -> str:
    return words.some([f"{name} ({times:,})" for name, times in counts.most_common()], 5)
