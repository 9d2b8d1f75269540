"""Many results as columns. A `Result` is made only when it is asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar, overload

from mvce.results.result import Result

T = TypeVar("T")

_FIELDS = {item.name: item for item in fields(Result)}


class OnDemand(Sequence[T]):
    """A sequence that makes an item from its place, each time that it is asked for."""

    def __init__(self, count: int, make: Callable[[int], T]) -> None:
        self._places, self._make = range(count), make

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[T]:
        return map(self._make, self._places)

    @overload
    def __getitem__(self, place: int) -> T: ...
    @overload
    def __getitem__(self, place: slice) -> list[T]: ...
    def __getitem__(self, place: int | slice) -> T | list[T]:
        places = self._places[place]
        return list(map(self._make, places)) if isinstance(places, range) else self._make(places)


class Fits(OnDemand[Result]):
    """Some fields have a column, some have one value for all, and the others have their default."""

    def __init__(self, columns: Mapping[str, Sequence[Any]], shared: Mapping[str, Any]) -> None:
        self._places = range(len(columns["key"]))
        self._columns, self._made = columns, dict[int, Result]()
        self._shared = {name: value for name, value in shared.items() if name not in columns}

    @staticmethod
    def of(results: Sequence[Result]) -> "Fits":
        if isinstance(results, Fits):
            return results
        return Fits({name: [getattr(each, name) for each in results] for name in _FIELDS}, {})

    def column(self, name: str) -> Sequence[Any]:
        """One field of every result."""
        if name in self._columns:
            return self._columns[name]
        return [self._shared[name] if name in self._shared else default_of(name)] * len(self)

    def with_columns(self, **columns: Sequence[Any]) -> "Fits":
        return Fits({**self._columns, **columns}, self._shared)

    def sharing(self, **shared: Any) -> "Fits":
        """The same results, all with one value in some fields."""
        columns = {name: column for name, column in self._columns.items() if name not in shared}
        return Fits(columns, {**self._shared, **shared})

    def passing(self) -> Iterator[Result]:
        """Each result, without keeping it for the next to ask."""
        return map(self._result, self._places)

    def _make(self, place: int) -> Result:
        if place not in self._made:
            self._made.setdefault(place, self._result(place))
        return self._made[place]

    def _result(self, place: int) -> Result:
        own = {name: column[place] for name, column in self._columns.items()}
        return Result(**self._shared, **own)


def default_of(name: str) -> Any:
    """The value that a result has in a field that is not stated, or `MISSING` if it must be."""
    item = _FIELDS[name]
    return item.default if item.default_factory is MISSING else item.default_factory()
