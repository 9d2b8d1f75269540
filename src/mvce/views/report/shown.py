"""What is drawn of a dataset's incidents, in the report and in the Prefect UI."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mvce.base.errors import InputError
from mvce.base.io.arrow import to_numpy
from mvce.base.keys import KeyIndex
from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.held import HeldRows
from mvce.pipeline.store.incidents import StoredLedger
from mvce.results.groups import fit_at, keys_of
from mvce.sources.transforms.labels import json_rows
from mvce.views.plots.over_time import incident_pngs
from mvce.views.report.episodes import Episode, drawn
from mvce.views.text.account import Account
from mvce.views.text.incidents import Entry

_FILES = 12  # of held rows, which are read for one incident; a long one has a file for each run


class Shown(NamedTuple):
    entry: Entry
    charts: list[tuple[bytes, str]]  # each with its description
    episode: Episode | None  # its rows against the group's ellipsoid


def shown(account: Account, stored: StoredLedger, entries: Sequence[Entry]) -> Iterator[Shown]:
    cases = {case.id: case for case in stored.ledger.cases}
    for entry in entries:
        case = cases[entry["id"]]
        charts = incident_pngs(case.picture, case.period) if case.picture else []
        yield Shown(entry, charts, _episode(account, stored, case) if case.holding else None)


def drawable(account: Account) -> list[Entry]:
    """The incidents with rows to draw: the current ones, and then those that still hold some."""
    past = (entry for entry in account.past if entry["rows_still_held"])
    return [
        entry for entry in (*account.current, *past) if entry["rows"] and entry["kind"] == "outside"
    ]


def _episode(account: Account, stored: StoredLedger, case: Case) -> Episode | None:
    version, parts = account.version, []
    if (place := KeyIndex(keys_of(version)).find(case.key)) < 0:
        return None
    with suppress(InputError):  # a damaged file costs a picture, and no more
        for rows in islice(stored.held_rows([case], whole=False), _FILES):
            rows = rows[np.flatnonzero(rows.incidents == case.id)]
            if len(rows) and set(rows.coordinates) == set(version.columns):
                distance = to_numpy(rows.facts["distance"].combine_chunks())
                parts.append(rows[drawn(distance)].in_order(version.columns))
    if not parts:
        return None
    some = HeldRows.join(parts)
    some = some[drawn(to_numpy(some.facts["distance"].combine_chunks()))]
    ids = [{}] * len(some) if some.named is None else json_rows(some.named)
    episode = Episode.of(fit_at(version, place), case.rows, some.values, some.places, ids)
    blamed = [name for name in case.incident()["columns"] if name in version.columns]
    return replace(episode, columns=blamed or episode.columns)
