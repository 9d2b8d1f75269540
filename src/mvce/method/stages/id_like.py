"""Notice coordinates that look like a counter, an id or a version number, and no measurement."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mvce.base.arrays import Floats

_ROWS = 2000  # that are looked at
_LEAST_ROWS = 20  # fewer may rise by chance
_MOSTLY = 0.95  # of the steps from row to row; a counter may start again in each file
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_IDS = {"id", "uid", "serial", "seq", "sequence", "counter", "idx"}
_VERSIONS = {"version", "ver", "revision", "firmware", "fw"}


def id_like(columns: Sequence[str], values: Floats) -> dict[str, str]:
    """What each such column looks like, from its name and from some rows in their order."""
    if not len(values):
        return {}
    head = values[:_LEAST_ROWS]
    found = {}
    for j in {*np.flatnonzero((head == np.rint(head)).all(axis=0)), *_named(tuple(columns))}:
        if looks := _looks(columns[j], values[:_ROWS, j]):
            found[int(j)] = looks
    return {columns[j]: found[j] for j in sorted(found)}


@lru_cache(16)
def _named(columns: tuple[str, ...]) -> list[int]:
    return [j for j, name in enumerate(columns) if _words(name) & _VERSIONS]


def _words(name: str) -> set[str]:
    return {word.lower() for word in _WORDS.findall(name)}


def _looks(name: str, column: Floats) -> str | None:
    with np.errstate(over="ignore"):
        steps = np.diff(column)
    if _words(name) & _VERSIONS and len(np.unique(column)) <= max(10, len(column) // 10):
        return "a version number"
    if (column != np.rint(column)).any():
        return None
    if len(column) >= _LEAST_ROWS:
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if rises >= len(steps) / 4 and rises >= _MOSTLY * (rises + falls):
            return "a counter"
    return "an id" if _words(name) & _IDS else None
