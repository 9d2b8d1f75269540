"""What becomes of rows of totals: they are passed over if that is sure, and refused if likely."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mvce.base.errors import InputError
from mvce.base.io.arrow import to_numpy
from mvce.base.options import Options
from mvce.sources.text.numbers import Notation
from mvce.sources.text.records import TextRecord
from mvce.sources.text.table import TextTable, shorten
from mvce.sources.text.totals import COLUMNS, LIKELY, TotalsFinder

# Arithmetic cannot confirm the total of a very short table, or of one from which rows were cut.
_LABEL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)


class SummaryRows:
    """Watches one read of a table."""

    def __init__(self, table: TextTable, options: Options, numeric: Sequence[int]) -> None:
        self._table, self._options = table, options
        # --where true is the older way to keep them.
        keep = options.totals is False or (options.where or "").strip().lower() == "true"
        self._numeric = [] if keep else numeric[-COLUMNS:]  # keys and years come first
        self._finder, self._rows = TotalsFinder(), 0
        self._last: tuple[pa.RecordBatch, Sequence[pa.Array]] | None = None

    def add(self, batch: pa.RecordBatch, cells: Sequence[pa.Array]) -> None:
        """The next rows, as values and as they were written."""
        if self._numeric:
            self._finder.add(np.array([to_numpy(batch.column(j)) for j in self._numeric]).T)
            self._rows, self._last = self._rows + batch.num_rows, (batch, cells)

    def found(self) -> list[TextRecord]:
        """The rows to pass over."""
        if self._last is None:
            return []
        batch, cells = self._last
        words = [c for c, v in zip(cells, batch.columns, strict=True) if _has_words(c, v)]
        matches = self._finder.totals(labelled=bool(words))
        sure = {row for match in matches if match.sure for row in match.rows}
        unsure = {row for match in matches if match.evidence >= LIKELY for row in match.rows}
        if any(map(_ends_in_label, words)):
            last = self._rows - 1
            (sure if any(last in match.rows for match in matches) else unsure).add(last)
        records = self._table.records(sure | unsure) if sure or unsure else {}
        for row in () if self._options.totals else sorted(unsure - sure):
            record = records.pop(row)
            # A condition that names the row's label has decided.
            if not any(
                cell and f"'{cell}'" in (self._options.where or "") for cell in record.cells
            ):
                raise InputError(
                    f"{self._table.label}, line {record.line:,}: "
                    f"{shorten(self._table.layout.delimiter.join(record.cells))} seems to sum up "
                    "other rows. Give --totals to pass over such rows, or --no-totals to fit them."
                )
        return [records[row] for row in sorted(records)]


def total_column(names: Sequence[str], row: TextRecord, notation: Notation) -> str | None:
    """A pivot table's last column, if it sums the others in the row of totals."""
    if len(row.cells) >= len(names) > 3:
        values = to_numpy(notation.read(pa.array(row.cells[1 : len(names)]), "")[0])
        sums = np.count_nonzero(np.nan_to_num(values)) > 2 and np.nansum(values[:-1])
        if sums and np.isclose(sums, values[-1], rtol=1e-4, atol=0):
            return names[-1]
    return None


def _has_words(cells: pa.Array, values: pa.Array) -> bool:
    return bool(values.type == pa.string() or values.null_count > cells.null_count)


def _ends_in_label(cells: pa.Array) -> bool:
    word = cells[-1].as_py() or ""
    return bool(_LABEL.fullmatch(word.strip())) and cells.to_pylist().count(word) == 1
