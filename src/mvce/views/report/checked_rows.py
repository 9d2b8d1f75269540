"""The rows that `check --out` wrote, read back to be drawn."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.errors import InputError
from mvce.base.io.row_files import beside
from mvce.base.options import Options
from mvce.monitor.guard.held import FACTS
from mvce.monitor.outside.envelopes import Envelopes
from mvce.monitor.outside.find_outside import FindOutside, Streamed, Tally
from mvce.monitor.outside.found import Found
from mvce.results.groups import by_of, fit_at
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Scanner
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import ColumnError, Labels
from mvce.sources.transforms.labels import Labelled, json_rows
from mvce.views import words
from mvce.views.report.episodes import LISTED, MOST_ROWS, Episode, drawn
from mvce.views.text.grid import Grid, grid

_REMEDY = "Give the rows that `mvce check --out` wrote for this ellipsoid."
_GROUPS, _EPISODES = 20, 3


class Checked(NamedTuple):
    """What a check's rows come to."""

    sentence: str
    alarms: int
    episodes: list[tuple[str, Episode]]  # each with its title
    groups: Grid | None  # if several have rows outside


def read_checked(result: Version, rows: Any) -> Checked:
    """Measure the rows again, in bounded memory: once to choose the groups, and once to draw."""
    envelopes = Envelopes(result)
    dataset, labels = _open(rows, envelopes.columns, envelopes.by)
    if not dataset.rows:
        return Checked("The check found no row outside.", 0, [], None)
    envelopes.by = [labels[name] for name in envelopes.by]
    memory = Options().memory
    job = FindOutside(envelopes, alarm_at=envelopes.alarm_at)
    tally = Scanner(Labelled(dataset, job.names) if job.names else dataset, memory).run(
        job, "report"
    )
    order = np.lexsort((-tally.outside, -tally.alarms))
    order = order[(tally.outside + tally.alarms)[order] > 0]
    chosen = order[: np.clip(np.count_nonzero(tally.alarms), 1, _EPISODES)].tolist()
    samples = {place: _Sample() for place in chosen}

    def keep(found: Found) -> None:
        for place, sample in samples.items():
            sample.add(found[found.groups == place])

    names = ["file", "row", *labels.values()]
    job = FindOutside(envelopes, keep=True, labels=names, alarm_at=envelopes.alarm_at)
    Scanner(Labelled(dataset, job.names), memory).run(Streamed(job, keep), "report")
    episodes = [
        _episode(fit_at(result, p), sample, labels, int(tally.outside[p]))
        for p, sample in samples.items()
    ]
    table = _table(result, tally, order) if by_of(result) and len(order) > 1 else None
    return Checked(
        _sentence(envelopes, tally, len(order)), int(tally.alarms.sum()), episodes, table
    )


class _Sample:
    """An even spread of the rows that are added, and the farthest."""

    def __init__(self) -> None:
        self.parts: list[Found] = []
        self.rows, self._step = 0, 1
        self._numbers: Ints = np.empty(0, np.int64)

    def add(self, found: Found) -> None:
        numbers = np.r_[self._numbers, self.rows + np.arange(len(found))]
        self.rows += len(found)
        while self.rows > 2 * MOST_ROWS * self._step:
            self._step *= 2
        whole = Found.join([*self.parts, found])
        kept = numbers % self._step == 0
        kept[np.argsort(-whole.distance, kind="stable")[:LISTED]] = True
        self.parts, self._numbers = [whole[kept]], numbers[kept]


def _open(rows: Any, columns: list[str], by: list[str]) -> tuple[Dataset, dict[str, str]]:
    """The dataset, and what each of the data's other columns is called in it."""
    try:
        dataset = open_dataset(rows, Options(columns=("row", "off_flat")))
        if not dataset.rows:
            return dataset, {}
        present = dataset.fetch(np.zeros(1, np.int64)).column_names
        # `check --out` ends in the last coordinate, and held rows in a version or an incident.
        last = present[-1]
        added = last in ("version", "incident") and (columns[-1] != last or f"{last}_" in present)
        ours = [*[last] * added, *FACTS[1:]]
        written = _as_written(ours, list(dict.fromkeys([*by, *columns])))
        labels = {name: written[name] for name in by}
        for name in present:
            if name not in (*ours, *written.values()):
                labels[name[:-1] if name[-1:] == "_" and name[:-1] in ours else name] = name
        options = Options(columns=tuple(written[name] for name in columns))
        names = ["file", "row", *labels.values()]
        return open_dataset(rows, options, labels=_labels(names)), labels
    except ColumnError as why:
        raise InputError(f"{why.worded('a check would have written', '')} {_REMEDY}") from None


def _labels(names: Sequence[str]) -> Labels:
    return Labels(dict.fromkeys(names, "--rows"))


def _as_written(ours: Sequence[str], theirs: list[str]) -> dict[str, str]:
    """What the data's columns are called beside ours."""
    empty = pa.nulls(0)
    table = beside(dict.fromkeys(ours, empty), pa.Table.from_arrays([empty] * len(theirs), theirs))
    return dict(zip(theirs, table.column_names[len(ours) :], strict=True))


def _episode(
    group: Result, sample: _Sample, labels: dict[str, str], outside: int
) -> tuple[str, Episode]:
    found = sample.parts[0][drawn(sample.parts[0].distance)]
    listed = json_rows(found.labels)
    places = [(str(row["file"]) if row["file"] else None, int(row["row"] or 0)) for row in listed]
    ids = [{name: row[written] for name, written in labels.items()} for row in listed]
    episode = Episode.of(group, sample.rows, found.rows.values, places, ids)
    title = f"{words.count(outside, 'row')} outside"
    title += f", due to {words.names(episode.columns)}" if episode.columns else ""
    return f"{words.group(group.key)}: {title}" if group.key else title, episode


def _sentence(envelopes: Envelopes, tally: Tally, groups: int) -> str:
    outside, alarms = int(tally.outside.sum()), int(tally.alarms.sum())
    text = f"The check found {words.count(outside, 'row')} outside"
    if envelopes.by and groups:
        text += f", in {groups:,} of {words.count(len(envelopes), 'group')}"
    if alarms != outside:
        text += f"; {alarms:,} {words.are(alarms)} past the alarm limit"
    inside = tally.rows.sum() - np.maximum(tally.outside, tally.alarms).sum()
    if other := int(inside + tally.incomplete + tally.rows_unknown):
        text += (
            f". Left out: {words.count(other, 'row')} inside this ellipsoid, incomplete, or of "
            "no group here; the check may have been against another version"
        )
    return f"{text}."


def _table(result: Version, tally: Tally, order: Ints) -> Grid:
    groups = {place: fit_at(result, place) for place in order[:_GROUPS].tolist()}
    rows = [
        {
            "": words.group(group.key, bare=True),
            "Rows outside": f"{tally.outside[place]:,}",
            "Past the alarm limit": f"{tally.alarms[place]:,}" if group.alarm_at else "",
        }
        for place, group in groups.items()
    ]
    more = f"The first {_GROUPS} of {len(order):,} groups." if len(order) > _GROUPS else ""
    return grid(rows, text=("",), caption=more, first=words.names(by_of(result), 3))
