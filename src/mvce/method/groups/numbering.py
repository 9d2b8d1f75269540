"""A number for each group, from the keys of its rows."""

from collections.abc import Iterable
from threading import Lock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mvce.base.arrays import Ints
from mvce.base.io.arrow import to_numpy
from mvce.base.keys import Key, Name, name_of
from mvce.sources.transforms.labels import json_values, keys_in


class Numbering:
    """A group's number is its place in `keys`. Several threads may ask at once."""

    def __init__(self, keys: Iterable[Key]) -> None:
        self.keys: list[Key] = []
        self._by_name: dict[Name, int] = {}
        self._by_key: dict[Key, int] = {}
        self._in_arrow: dict[pa.DataType, tuple[pa.Array, Ints]] = {}  # values, and their numbers
        self._lock = Lock()
        self._numbers(keys)

    def of(self, labels: pa.Table) -> Ints:
        """The number of each row's group."""
        column = labels.column(0)
        plain = pa.types.is_integer(column.type) or column.type in (pa.string(), pa.large_string())
        if labels.num_columns > 1 or not plain:
            keys, places = keys_in(labels)
            return self._numbers(keys)[places]
        # The usual key stays in Arrow, so that only a value that is new costs any Python.
        values, numbers = self._in_arrow.get(column.type, (pc.unique(column[:0]), np.arange(0)))
        found = pc.index_in(column, values)
        if found.null_count:
            new = pc.unique(column.filter(found.is_null()))
            values = pa.concat_arrays([values, new])
            numbers = np.r_[numbers, self._numbers(zip(json_values(new)))]
            self._in_arrow[column.type] = values, numbers
            found = pc.index_in(column, values)
        return np.asarray(numbers.take(to_numpy(found.combine_chunks())))

    def _numbers(self, keys: Iterable[Key]) -> Ints:
        with self._lock:
            known = self._by_key
            return np.array([known[key] if key in known else self._new(key) for key in keys], int)

    def _new(self, key: Key) -> int:
        number = self._by_key[key] = self._by_name.setdefault(name_of(key), len(self.keys))
        if number < len(self.keys):  # text stands for both, whichever came first
            pairs = zip(key, self.keys[number], strict=True)
            self.keys[number] = tuple(a if isinstance(a, str) else b for a, b in pairs)
        else:
            self.keys.append(key)
        return number
