"""What people may ask of a run besides a refresh, and the checks that it can be done."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mvce.base.errors import InputError, first_few
from mvce.base.keys import group_text
from mvce.base.options import Options
from mvce.base.times import parsed
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.ledger import Ledger


class Marked(NamedTuple):
    """A stretch that is no normal. Both of its ends are part of it."""

    first: int
    last: int
    groups: Sequence[str] = ()  # none stands for all

    @staticmethod
    def of(stretch: Mapping[str, Any], options: Options) -> "Marked":
        """From the flow's parameter."""
        if not options.time:
            raise InputError(
                "This dataset was run without --time, so it has no stretch of time to hold."
            )
        first, last = (
            moment_of(stretch.get(end), f"--{end}", options) for end in ("from", "until")
        )
        if last < first:
            raise InputError("--until is before --from. Swap them.")
        if stretch.get("groups") and not options.by:
            raise InputError("This dataset was run without --by, and has no groups. Drop --group.")
        return Marked(first, last, tuple(stretch.get("groups") or ()))


def moment_of(value: Any, flag: str, options: Options) -> int:
    """A time that someone has typed. It is read as --until is."""
    try:
        return parsed(
            Options(time=options.time, time_zone=options.time_zone, until=value or "").until
        )
    except InputError as why:
        raise InputError(str(why).replace("--until", flag, 1)) from None


class Action(NamedTuple):
    """`Action()` asks for nothing."""

    accept: Sequence[str] | None = None  # the groups whose held rows are normal
    revert: int | None = None  # the version outside which every row is to be held
    incidents: Sequence[int] = ()  # to accept. With none, and no group, `accept` stands for all
    hold: Marked | None = None

    @property
    def name(self) -> str | None:
        """As a version states it."""
        if self.accept is not None:
            return "accept"
        return "hold" if self.hold else f"revert to {self.revert}" if self.revert else None


def to_accept(ledger: Ledger, action: Action, dataset: str) -> list[Case]:
    """The cases that an action accepts. It raises if it names one that has nothing to accept."""
    if action.accept is None:
        return []
    live = [case for case in ledger.cases if case.state == "open" or ledger.held.get(case.id)]
    listed = {case.id: case for case in ledger.incidents}
    for id_ in action.incidents:
        if id_ not in listed:
            raise InputError(
                f"{dataset!r} has no incident {id_}. `mvce incidents {dataset}` lists them."
            )
        if listed[id_].state == "accepted" or (listed[id_] not in live and not listed[id_].holding):
            raise InputError(
                f"Incident {id_} of {dataset!r} is {listed[id_].state} and holds no rows, so there "
                "is nothing to accept."
            )
    if not live and not action.incidents:
        raise InputError(
            f"{dataset!r} has no held rows and no open incident, so there is nothing to accept."
        )
    if action.accept and not any(case.by for case in live):
        raise InputError(f"{dataset!r} was run without --by, and has no groups. Drop --group.")
    texts = sorted({group_text(case.key) for case in live})
    if (other := next((group for group in action.accept if group not in texts), None)) is not None:
        raise InputError(
            f"{dataset!r} has no held rows or open incident of the group {other!r}. The groups "
            f"that have are {first_few(map(repr, texts))}."
        )
    if not (action.accept or action.incidents):
        return live
    named = [case for case in live if group_text(case.key) in action.accept]
    return list(dict.fromkeys([*named, *(listed[id_] for id_ in action.incidents)]))
