"""Rows that were found outside, and a place for them to wait."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Bools, Floats, Ints
from mvce.base.io.arrow import concatenated, to_arrow
from mvce.scan.rows import Rows

_SPOOL_BYTES = 2**21  # a spool that outgrows this moves to disk


@dataclass(frozen=True, eq=False)
class Found:
    """Some rows, each with what is known of it."""

    rows: Rows
    groups: Ints  # places in `fits_of`
    distance: Floats  # infinite off the flat, and else at most 1e150
    labels: pa.Table | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Ints | Bools) -> "Found":
        places = np.flatnonzero(which) if which.dtype == bool else which
        labels = None if self.labels is None else self.labels.take(to_arrow(places))
        return Found(self.rows[places], self.groups[places], self.distance[places], labels)

    @property
    def off_flat(self) -> Bools:
        return np.isinf(self.distance)

    @staticmethod
    def none(dims: int, labels: pa.Table | None = None) -> "Found":
        return Found(Rows.none(dims), np.empty(0, np.int64), np.empty(0), labels)

    @staticmethod
    def join(parts: Sequence["Found"]) -> "Found":
        """One or more sets of rows, end to end."""
        labels = [part.labels for part in parts if part.labels is not None]
        return Found(
            Rows.join(part.rows for part in parts),
            np.concatenate([part.groups for part in parts]),
            np.concatenate([part.distance for part in parts]),
            concatenated(labels) if labels else None,
        )


class WaitingRows:
    """Rows in the order of their adding. A pass may find more of them than memory holds."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._count = folder, 0
        self._file: SpooledTemporaryFile[bytes] | None = None

    def add(self, found: Found) -> None:
        if self._file is None:
            folder = str(self._folder) if self._folder else None
            self._file = SpooledTemporaryFile(_SPOOL_BYTES, dir=folder)  # noqa: SIM115
        pickle.dump(found, self._file, pickle.HIGHEST_PROTOCOL)
        self._count += 1

    def drain(self) -> Iterator[Found]:
        """Hand the rows over, once. Closing the file deletes it."""
        file, count, self._file, self._count = self._file, self._count, None, 0
        if file is not None:
            with file:
                file.seek(0)
                for _ in range(count):
                    yield pickle.load(file)

    def __del__(self) -> None:
        if self._file is not None:
            self._file.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """A remote worker sends the rows themselves."""
        parts = list(self.drain())
        for part in parts:
            self.add(part)
        return _spool_of, (parts,)


def _spool_of(parts: list[Found]) -> WaitingRows:
    spool = WaitingRows()
    for part in parts:
        spool.add(part)
    return spool
