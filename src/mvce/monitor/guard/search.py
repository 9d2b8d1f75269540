"""Where the rows that the last version held are now."""

from dataclasses import replace

import numpy as np

from mvce.base.arrays import Ints
from mvce.base.io.row_files import places
from mvce.base.options import Options
from mvce.monitor.guard.held import HeldRows
from mvce.monitor.guard.identity import FindRows, paired, row_hashes, value_hashes
from mvce.monitor.outside.found import Found
from mvce.scan.dataset import Dataset
from mvce.sources.transforms.labels import labels_at


class Search:
    """Rows of unchanged blocks are known by their ids. A scan with `job` looks for the others.

    A row that is not found has left the data or the window, and is held no longer.
    """

    def __init__(
        self, dataset: Dataset, options: Options, held: HeldRows | None, ids: Ints
    ) -> None:
        """`ids` has −1 for each row whose place is not known."""
        self._dataset, self._options, self._held, self._ids = dataset, options, held, ids.copy()
        before = held.coordinates if held else []
        # The options may have changed, so rows are compared on the columns that both have.
        self._theirs = [j for j, column in enumerate(before) if column in dataset.columns]
        ours = [dataset.columns.index(before[j]) for j in self._theirs]
        self._lost = np.flatnonzero(ids < 0) if ours else np.empty(0, np.int64)
        self._values = np.empty((len(ids), len(dataset.columns)))
        hashes = np.empty(0, np.uint64)
        if held:
            self._values[:, ours] = held.values[:, self._theirs]
            hashes = np.unique(value_hashes(held.values[self._lost][:, self._theirs]))
        self.job = FindRows(hashes, ours, bool(options.labels))

    def take(self, candidates: list[Found]) -> None:
        """Pair the lost rows with those that the job has found."""
        if not (self._held and candidates):
            return
        found, lost = Found.join(candidates), self._held[self._lost]
        before = [] if lost.named is None else lost.named.column_names
        names = [name for name in self._options.labels if name in before]
        ours, theirs = paired(
            row_hashes(lost.values[:, self._theirs], lost.named, names),
            row_hashes(found.rows.values[:, self.job.columns], found.labels, names),
        )
        self._ids[self._lost[ours]] = found.rows.ids[theirs]
        self._values[self._lost[ours]] = found.rows.values[theirs]

    def rows(self) -> tuple[HeldRows | None, Ints]:
        """The rows that are still there, with today's files and columns, and their ids."""
        there = np.flatnonzero(self._ids >= 0)
        ids, names = self._ids[there], list(self._options.labels)
        if not (self._held and len(there)):
            return None, ids
        held = self._held[there]
        facts, named = held.facts, held.named if names else None
        for name, column in places(self._dataset.locate(ids)).items():
            facts = facts.set_column(facts.column_names.index(name), name, column)
        if names and (named is None or named.column_names != names):
            named = labels_at(self._dataset, names, ids)
        columns, by = list(self._dataset.columns), list(self._options.by or ())
        values = self._values[there]
        return replace(
            held, facts=facts, named=named, values=values, coordinates=columns, by=by
        ), ids
