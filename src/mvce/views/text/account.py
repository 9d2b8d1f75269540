"""One account of a dataset's present state, for the terminal, the report and the Prefect UI.

It leads with whether the last refresh worked and how fresh the data is. Open incidents follow, each
with its command, then those that have ended, and only then ordinary growth.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from mvce.results.groups import by_of, column_of
from mvce.results.incident import Incident
from mvce.results.version import Version
from mvce.views import words
from mvce.views.text import changes, incidents
from mvce.views.text.grid import Grid, grid
from mvce.views.text.incidents import Entry
from mvce.views.words import count

if TYPE_CHECKING:
    from mvce.monitor.guard.ledger import Ledger
    from mvce.pipeline.store.failures import Failure


class Notice(NamedTuple):
    """Something that people should know, and what they can do about it."""

    text: str
    advice: str = ""  # which leads up to the commands
    commands: Sequence[str] = ()


@dataclass(frozen=True)
class Account:
    """A result that is not in a home has no ledger, and knows only the incidents that it lists."""

    version: Version
    ledger: "Ledger | None" = None
    failure: "Failure | None" = None  # of the last refresh
    home: str | None = None  # if commands must name it
    is_new: bool = True  # False for a run that found nothing changed
    is_newest: bool = field(default=True, kw_only=True)

    @cached_property
    def entries(self) -> list[Entry]:
        """Every incident, oldest first, as `mvce incidents --json` lists it."""
        if self.ledger is None:
            return list(self.version.incidents)
        return [
            {
                "dataset": self.version.dataset,
                "version": case.version,
                "finished_at": case.finished_at,
                **case.incident(),
                "rows_still_held": self.ledger.held.get(case.id, 0),
            }
            for case in self.ledger.incidents
        ]

    @cached_property
    def current(self) -> list[Entry]:
        """Those that this version raised or extended, worst first, and then any other open ones."""
        if self.ledger is None:
            return self.entries
        places = {i["id"]: at for at, i in enumerate(self.version.incidents) if "id" in i}
        found = (e for e in self.entries[::-1] if e["state"] == "open" or e["id"] in places)
        return sorted(found, key=lambda entry: places.get(entry["id"], len(places)))

    @property
    def open(self) -> list[Entry]:
        return [entry for entry in self.current if entry.get("state", "open") == "open"]

    @property
    def past(self) -> list[Entry]:
        """The other incidents, the newest first."""
        current = set(map(id, self.current))
        return [entry for entry in self.entries[::-1] if id(entry) not in current]

    @cached_property
    def marked(self) -> Version:
        """The version, listing every incident that is current or still holds rows."""
        live = [*self.current, *(entry for entry in self.past if entry["rows_still_held"])]
        if not live:
            return self.version
        return replace(self.version, incidents=cast(list[Incident], live))

    @property
    def newly_held(self) -> int:
        """The rows that this version was the first to hold."""
        return self.ledger.newly_held if self.ledger else 0

    @property
    def is_guarded(self) -> bool:
        return bool(self.version.options.get("guard"))

    def status(self) -> str:
        """Whether the last refresh worked, and how fresh the data is. Only a home can say."""
        version, failure, said = self.version, self.failure, ""
        if version.dataset is None or version.finished_at is None:
            return ""
        if failure:
            said = f"The last refresh failed, on {incidents.time(failure.at)}"
            if failure.since != failure.at:
                said += f", as has each since {incidents.time(failure.since)}"
            said += f": {words.plain(failure.message).rstrip('.')}. "
            said += "Any data that has come since is unchecked."
        elif self.is_newest and self.ledger:
            said = "The last refresh worked."
        stored = (
            f"This is version {version.version}, stored on {incidents.time(version.finished_at)}."
        )
        return " ".join(filter(None, [said, stored, self.freshness()]))

    def freshness(self) -> str:
        """How far the data reaches, if it has times."""
        window = self.version.window
        if self.ledger and self.ledger.newest is not None:
            newest = incidents.time(self.ledger.newest)
        elif window and "until" not in self.version.options:
            newest = incidents.time(window["until"])
        else:
            return ""
        return f"The newest row is from {newest}."

    def alerts(self, most: int | None = None) -> list[Notice]:
        """One for each current incident, or for the first so many and then one for the rest."""
        name, every = self.version.dataset, self.current
        shown = every if most is None or len(every) <= most + 1 else every[:most]
        notices = [self.alert(entry) for entry in shown]
        if rest := every[len(shown) :]:
            text = f"{len(rest):,} more incidents, with {sum(e['rows'] for e in rest):,} rows held."
            notices.append(
                Notice(text, "To list them all:", [incidents.command("incidents", name, self.home)])
            )
        return notices

    def alert(self, entry: Entry) -> Notice:
        text = f"{incidents.sentence(entry)}."
        if entry.get("state") == "accepted" or (
            entry.get("state") == "closed" and not entry["rows"]
        ):
            return Notice(text)
        accept = incidents.accept_command(entry, self.version.dataset, self.home)
        return Notice(text, "If this is normal, accept it:", [accept])

    def warnings(self, most: int = 5) -> list[Notice]:
        """What keeps the guard from seeing."""
        if self.ledger is None:
            return []
        return list(warnings_of(self.ledger, self.version.dataset, self.home, most))

    def held(self) -> Notice | None:
        if not (rows := self.version.rows_held):
            return None
        where = " in the window" if "window" in self.version.options else ""
        text = f"{count(rows, 'row')}{where} {words.are(rows)} kept out of the fit"
        if by_of(self.version):
            pairs = zip(
                column_of(self.version, "rows_held"), column_of(self.version, "key"), strict=True
            )
            holding = sorted((pair for pair in pairs if pair[0]), key=lambda pair: -pair[0])
            listed = words.some([f"{n:,} of {words.group(key)}" for n, key in holding], 4, "; ")
            text += f" ({listed})" if holding else ""
        write = incidents.command("incidents", self.version.dataset, self.home, out="held.csv")
        return Notice(f"{text}.", "To write every incident's rows to a file:", [write])

    def table(self, entries: Sequence[Entry], caption: str = "") -> Grid:
        return incident_table(entries, by_of(self.version))._replace(caption=caption)

    def earlier(self, most: int) -> Grid | None:
        """A table of the newest of the incidents that have ended."""
        if not (past := self.past):
            return None
        every = incidents.command("incidents", self.version.dataset, self.home)
        cut = f"These are the newest {most} of {len(past):,}. `{every}` lists more."
        return self.table(past[:most], cut if len(past) > most else "")

    def outcome(self) -> str:
        """What the run came to, in a line with no full stop that is short enough for its name."""
        version, still, parts = self.version, self.open, []
        raised = version.incidents if self.is_new else []
        if not self.is_new:
            parts.append("no change")
        elif version.action and not (raised and version.action == "hold"):
            parts.append(self.action())
        elif not raised:
            # Under the guard, a healthy group's growth must not read as the news.
            new = self.is_guarded and version.drift and count(version.drift["new_rows"], "new row")
            parts.append(f"version {version.version}, {new or growth(version)[0]}")
        if raised:
            more = f" (and {len(raised) - 1:,} more)" if len(raised) > 1 else ""
            parts.append(incidents.headline(raised[0]) + more)
        if self.is_new and version.action == "accept" and version.rows_held:
            holding = _groups_of([entry for entry in self.entries if entry.get("rows_still_held")])
            parts.append(f"{holding or count(version.rows_held, 'row')} still held")
        if still:
            worst = "" if raised else f" ({incidents.headline(still[0])})"
            parts.append(f"{count(len(still), 'incident')} open{worst}")
        elif self.is_guarded:
            parts.append("no incident open")
        return "; ".join(parts)

    def message(self) -> str:
        """The outcome, with what else there is to say of the version."""
        version, parts = self.version, [self.outcome()]
        if not self.is_new:
            return f"{parts[0]}. Up to date at version {version.version}"
        if version.drift and not (version.incidents or version.action):
            grown = growth(version)
            parts += grown if self.is_guarded else [*grown[1:], changes.new_rows(version)]
        if version.rows_held and [version.rows_held] != [i["rows"] for i in version.incidents]:
            parts.append(f"{count(version.rows_held, 'row')} held in all")
        if version.status != "optimal":
            parts.append("not proven the smallest")
        return f"{'; '.join(parts)}. Stored version {version.version}"

    def action(self) -> str:
        """What someone did to make this version, if anyone did."""
        version = self.version
        if version.action == "accept":
            cases = self.ledger.incidents if self.ledger else ()
            done = [case.incident() for case in cases if case.accepted_in == version.version]
            return f"{_groups_of(done)} accepted" if _groups_of(done) else "held rows were accepted"
        if version.action == "hold":
            return "a stretch was held by hand"
        if version.action:
            return f"reverted to version {words.plain(version.action.split()[-1])}"
        return ""


def growth(version: Version) -> list[str]:
    """How a version has grown, the gist first."""
    if not version.drift:
        groups = f" in {count(len(column_of(version, 'key')), 'group')}" if by_of(version) else ""
        return [f"{count(version.rows, 'row')} covered{groups}"]
    moved = changes.changed(version)
    parts = [changes.briefly(moved[0][1]) if moved else "volume unchanged"]
    if by_of(version):
        if moved:
            parts[0] += f" for {words.group(moved[0][0])}"
        elif "note" in version.drift:
            parts = [words.plain(version.drift["note"]).rstrip(".")]
        if len(moved) > 1:
            parts.append(f"{count(len(moved) - 1, 'more group')} changed")
        parts += changes.turnover(version)
    return parts


def warnings_of(
    ledger: "Ledger", name: str | None, home: str | None, most: int
) -> Iterator[Notice]:
    """The groups that are not watched, and the stretches of history that blind the guard."""
    if lacking := ledger.unwatched:
        said = [
            f"{words.group(n['key']) or 'the data'} has no {words.names(n['columns'], 3)}"
            for n in lacking
        ]
        yield Notice(
            f"Not watched, for want of a column: {words.some(said, most, '; ')}. Leave that column "
            "out with --exclude, or give such groups a dataset of their own with --where."
        )
    suspects = sorted(ledger.suspects, key=lambda note: -note["volume"])
    for note in suspects[:most]:
        spans = [
            (incidents.iso(first), incidents.iso(last)) for first, last, _ in note["stretches"]
        ]
        days = words.some([incidents.day(first) for first, _ in spans], 3)
        group = incidents.group_of(note)
        yield Notice(
            f"{words.group(note['key']) or 'The data'}: unusual rows in the trusted history, on "
            f"{days}, make the envelope {words.number(note['volume'], 2)} times larger, which may "
            "blind the guard.",
            "If they were a failure, hold them:",
            [
                incidents.command("hold", name, home, from_=a, until=b, group=group)
                for a, b in spans
            ],
        )
    if rest := suspects[most:]:
        listed = words.some([words.group(note["key"]) for note in rest], most, "; ")
        yield Notice(
            f"The trusted history of {count(len(rest), 'more group')} is as suspect: {listed}."
        )


def incident_table(entries: Sequence[Entry], by: Sequence[str]) -> Grid:
    text = ("", "Kind", "State", "From (UTC)", "Until (UTC)", "Due to")
    return grid(list(map(_cells, entries)), text=text, first=words.names(by, 3) or "Group")


def _groups_of(entries: Sequence[Any]) -> str:
    names = list(dict.fromkeys(words.group(entry["key"]) for entry in entries if entry["key"]))
    return words.some(names, 3) if names else ""


def _cells(entry: Entry) -> dict[str, str]:
    far, holds = entry["distance"], entry.get("kind", "outside") == "outside"
    return {
        "Incident": str(entry.get("id", "")),
        "": words.group(entry["key"], bare=True),
        "Kind": entry.get("kind", "outside"),
        "State": entry.get("state", ""),
        "Due to": words.names(entry["columns"], 3),
        "From (UTC)": words.plain(entry.get("from") or "")[:16].replace("T", " "),
        "Until (UTC)": words.plain(entry.get("until") or "")[:16].replace("T", " "),
        "Version": "" if entry.get("from") else str(entry.get("version") or ""),
        "Rows": f"{entry['rows']:,}" if entry["rows"] else "",
        "Held now": f"{held:,}" if (held := entry.get("rows_still_held")) else "",
        "Distance": "" if not holds else "constant moved" if far is None else words.distance(far),
    }
