"""The incidents of the second release, which had no ledger, and stored held rows with each version.

An incident was then one version's finding for one group. Each becomes a case of its own, with no
times, whose rows are known by their values.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mvce.base.errors import InputError
from mvce.base.io.arrow import to_arrow
from mvce.base.keys import Name, name_of
from mvce.monitor.guard.cases import Case, Stretch
from mvce.monitor.guard.held import FILE, HeldRows
from mvce.monitor.guard.ledger import Ledger
from mvce.pipeline.store.home import DatasetStore
from mvce.results.groups import by_of
from mvce.results.incident import Incident
from mvce.results.version import Version

ORIGIN = "second release"


def held_by(store: DatasetStore, number: int, *, damaged: bool = False) -> HeldRows | None:
    """All the rows that a version of that release holds."""
    results = store.results
    entry = (results.salvaged if damaged else results.entries)(number).get(FILE)
    if not entry or not entry["file"].startswith(f"{number:06}."):
        return None
    content = results.attachment({**entry, "sha256": ""} if damaged else entry, number)
    try:
        return HeldRows.from_bytes(content, results.location(number))
    except (pa.ArrowException, KeyError, OSError):
        raise InputError(
            f"{results.location(number)} is damaged. Restore it or delete it."
        ) from None


def ledger_of(store: DatasetStore, newest: int) -> tuple[Ledger, list[HeldRows]]:
    """The cases of the versions up to one, and each of their rows once."""
    cases: dict[tuple[int, Name], Case] = {}
    rows: dict[int, list[HeldRows]] = {}
    holding: dict[int, int] = {}
    for number in _telling(store, newest):
        version, held = store.results.readable(number), None
        for incident in version.incidents if version else ():
            assert version is not None
            case = _case_of(incident, version, len([c for c in cases.values() if c.listed]) + 1)
            cases[number, name_of(case.key)] = case
        with suppress(*() if number == newest else (InputError,)):
            if not version or version.rows_held:
                held = held_by(store, number, damaged=not version)
        before, holding = holding, {}
        for case, some in _by_case(held, cases) if held else ():
            holding[case.id] = len(some)
            # The newest version has them under today's columns, and the first has them all.
            if case.id not in rows or (number == newest and len(some) == len(rows[case.id][0])):
                rows[case.id] = [some]
        if version and version.action == "accept":
            for case in cases.values():
                if case.id in before and case.id not in holding:
                    case.state, case.accepted_in = "accepted", number
    for case in cases.values():
        if case.listed and case.version == newest and case.id in holding:
            case.state = "open"
        if case.id not in rows:  # its version's file is lost, and nothing is left to hold
            case.stretches = {0: case.stretches[0]._replace(rows=0)}
    waiting = _unannounced(store)
    told = [c.id - 1 for c in cases.values() if c.listed and c.version in waiting]
    listed = sum(case.listed for case in cases.values())
    ordered = sorted(cases.values(), key=lambda case: case.id)
    origin = ORIGIN if cases else Ledger().origin
    ledger = Ledger(ordered, holding, origin=origin, inherited=min(told, default=listed))
    return ledger, [some for parts in rows.values() for some in parts]


def _telling(store: DatasetStore, newest: int) -> list[int]:
    """The versions that hold rows, with their neighbours, which may accept or have lost a file."""
    holding = store.results.having(FILE)
    near = {number + step for number in holding for step in (-1, 0, 1)}
    return sorted({newest, *(n for n in near if n < newest and store.results.has(n))})


def _case_of(incident: Incident, version: Version, id_: int) -> Case:
    key = tuple((incident["key"] or {}).values())
    case = Case("outside", key, by_of(version), None, version.columns, id_, "closed")
    case.version, case.finished_at = version.version, version.finished_at
    case.repeats, rows, distance = (
        incident.get("repeats", 0),
        incident["rows"],
        incident["distance"],
    )
    far = 1e150 if distance is None else distance
    case.stretches[0] = Stretch(None, None, rows, rows, rows, evidence=1, farthest=far)
    case.stretches[0] = case.stretches[0]._replace(distance=distance, columns=incident["columns"])
    return case


def _by_case(held: HeldRows, cases: dict[tuple[int, Name], Case]) -> list[tuple[Case, HeldRows]]:
    """Rows that belong to no incident were held by a revert, or under another --by."""
    (keys, places), found = held.groups, []
    pairs, which = np.unique(np.column_stack([held.versions, places]), axis=0, return_inverse=True)
    for at, (since, place) in enumerate(pairs.tolist()):
        some = held[np.flatnonzero(which.ravel() == at)]
        if (case := cases.get((since, name_of(keys[place])))) is None:
            id_ = -1 - sum(not other.listed for other in cases.values())
            case = Case("manual", keys[place], held.by, None, held.coordinates, id_, "closed")
            case.listed, case.version = False, since
            case.stretches[0] = Stretch(None, None, len(some), len(some))
            cases[since, name_of(case.key)] = case
        facts = some.facts.append_column("incident", to_arrow(np.full(len(some), case.id)))
        facts = facts.append_column("time", pa.nulls(len(some), pa.int64()))
        found.append((case, replace(some, facts=facts)))
    return found


def _unannounced(store: DatasetStore) -> set[int]:
    """The versions whose incidents that release had yet to tell people of."""
    numbers = (
        name.partition("-")[0] for name in store.backend.names(f"{store.cache_key}/unannounced")
    )
    return {int(number) for number in numbers if number.isdecimal()}
