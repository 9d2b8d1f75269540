"""--augment: the runs already made, which count in the design and are never exchanged."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.scan.budget import Budget
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import ColumnError, Labels


def open_made(
    data: Any, columns: Sequence[str], factors: Sequence[str], options: Options
) -> Dataset:
    """The runs made, with the model's columns. The options that describe the candidates' files
    do not apply, as these are mostly what --out wrote."""

    def opened(data: Any, columns: Sequence[str], factors: Sequence[str]) -> Dataset:
        reading = Options.of(
            {
                "columns": columns or None,
                "memory": options.memory,
                "missing_value": options.missing_value,
            }
        )
        labels = Labels(dict.fromkeys(factors, "--factors"), enough=True)
        return open_dataset(data, reading, labels=labels)

    # --out has a `file` and a `row` of its own, and adds an underscore to the candidates'.
    renamed = {name: f"{name}_" for name in (*columns, *factors) if name in {"file", "row"}}
    try:
        if renamed:
            with suppress(ColumnError):
                made = opened(
                    data, *([renamed.get(n, n) for n in some] for some in (columns, factors))
                )
                table = made.fetch(np.arange(made.rows)).drop_columns(list(renamed))
                data = table.rename_columns({new: old for old, new in renamed.items()})
        return opened(data, columns, factors)
    except ColumnError as why:
        remedy = "The runs in --augment need a number there."
        raise InputError(why.worded("the runs in --augment need", remedy)) from None


def read_made(made: Dataset, first_id: int, options: Options) -> Rows:
    """All their terms, under ids that follow the candidates'."""
    budget = Budget(options.memory, len(made.columns))
    budget.require_rows(4 * made.rows, f"Adding to {made.rows:,} runs", "--augment")
    tiles = (tile for block in range(len(made.blocks)) for tile in made.read(block, budget.reading))
    values = np.ascontiguousarray(np.hstack(list(tiles)).T, float)
    if len(incomplete := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        [(file, row)] = made.locate(incomplete[:1])
        raise InputError(
            f"Row {row:,} of {file or '--augment'}, counted from 0, lacks a value that the model "
            "needs. Fill it in, or take that run out."
        )
    return Rows(first_id + np.arange(len(values)), values)
