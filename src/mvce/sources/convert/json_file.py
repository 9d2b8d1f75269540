"""JSON Lines. DuckDB parses it, and is given no room to guess: text stays as it was written."""

import glob
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import duckdb

from mvce.base.errors import InputError
from mvce.base.io.sql import connect, identifier, literal, said
from mvce.sources.convert.duckdb_file import limit_memory, too_large, write_rows
from mvce.sources.convert.job import Conversion
from mvce.sources.schema.choice import refuse_wide
from mvce.sources.text.numbers import MISSING

Path = tuple[str, ...]  # the names that lead to a field

_LINE = 2**22  # the most bytes in one; DuckDB's buffers are a few times this
_WHOLE = ("BIGINT", "UBIGINT", "HUGEINT")
_NUMBERS = (*_WHOLE, "DOUBLE")
_DATE = r"\d{4}-\d\d-\d\d"
_TIMESTAMP = _DATE + r"([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
# By type, the text that is of it beyond doubt. A column gets the first that all its values are of.
_FORMS = {
    "DATE": _DATE,
    "TIMESTAMP": _TIMESTAMP,
    "TIMESTAMPTZ": _TIMESTAMP + r"(Z|[+-]\d\d(:?\d\d)?)",
    "TIME": r"\d\d:\d\d:\d\d(\.\d+)?",
}


def convert(job: Conversion) -> None:
    """Write a file of one JSON object a line. All of it is read to find the columns' types."""
    try:
        with connect() as database:
            limit_memory(database, job)
            lines = database.sql(
                f"FROM read_ndjson_objects({literal(glob.escape(str(job.path)))}, "
                "compression = 'uncompressed', hive_partitioning = false, "
                f"maximum_object_size = {_LINE})"
            )
            [(found,)] = lines.aggregate("json_group_structure(json)").fetchall()
            if not isinstance(structure := json.loads(found or "null"), dict) or not any(structure):
                raise _no_lines(job, "some lines are no objects with names")
            write_rows(job, *_Fields(job, lines, structure).typed())
    except (duckdb.Error, OSError) as why:
        if getattr(why, "errno", None):
            raise
        raise (too_large(job) if "Out of Memory" in said(why) else _no_lines(job, why)) from None


class _Fields:
    """The fields of a file's objects, at any depth. A nested one is known by its dotted name."""

    def __init__(
        self, job: Conversion, lines: duckdb.DuckDBPyRelation, found: Mapping[str, Any]
    ) -> None:
        self._job, self._named = job, set(job.options.columns or ())
        # SQL ignores case, so names that differ only in that are read apart, and gain a number.
        layers: dict[int, dict[str, Any]] = {}
        columns, times, self._structure = [], Counter[str](), {}
        for key, type_ in ((key, _usable(type_)) for key, type_ in found.items() if key):
            layer = times[key.lower()]
            times[key.lower()] += 1
            name = f"{key}_{layer}" if layer else key
            layers.setdefault(layer, {})[key] = self._read_as(type_, (name,))
            columns.append(f"layer{layer}.{identifier(key)} AS {identifier(name)}")
            self._structure[name] = type_
        refuse_wide(sum(t in _NUMBERS for t in self._structure.values()), job.options, job.label)
        read = (
            f"json_transform(json, {literal(json.dumps(types))}) AS layer{layer}"
            for layer, types in layers.items()
        )
        self._rows = lines.project(", ".join(read)).project(", ".join(columns))
        self._leaves = dict(_leaves(self._structure))

    def typed(self) -> tuple[duckdb.DuckDBPyRelation, list[str]]:
        """The rows, with each field in the type that all its values have; and the empty columns."""
        tests = {(path, to): test for path in self._leaves for to, test in self._tests(path)}
        every = [f"bool_and({test})" for test in tests.values()]
        passed = self._rows.aggregate(", ".join(every)).fetchall()[0] if tests else ()
        types: dict[Path, str] = {}
        for (path, to), holds in zip(tests, passed, strict=True):
            if holds is not False:
                types.setdefault(path, to)
        for path, type_ in self._leaves.items():
            if path not in types and self._may_be_quoted(path) and type_ in ("JSON", "VARCHAR"):
                self._refuse_stray(path)

        def value(type_: Any, path: Path) -> str:
            if isinstance(type_, dict):
                fields = (f"{literal(key)}: {value(t, (*path, key))}" for key, t in type_.items())
                return f"CASE WHEN {_sql(path)} IS NOT NULL THEN {{{', '.join(fields)}}} END"
            if path not in types:
                return _sql(path)
            if types[path] == "NULL":
                return "NULL"
            cast = f"TRY_CAST({_sql(path)} AS {types[path]})"
            local = types[path] == "TIMESTAMPTZ" and not self._is_label(path)
            return f"{cast}::TIMESTAMP" if local else cast

        columns = (f"{value(t, (n,))} AS {identifier(n)}" for n, t in self._structure.items())
        empty = [path[0] for path, to in types.items() if to == "NULL" and len(path) == 1]
        return self._rows.project(", ".join(columns)), empty

    def _read_as(self, type_: Any, path: Path) -> Any:
        if isinstance(type_, dict):
            return {key: self._read_as(inner, (*path, key)) for key, inner in type_.items()}
        if isinstance(type_, list):
            return [self._read_as("DOUBLE" if type_[0] in _WHOLE else type_[0], (*path, ""))]
        if type_ == "JSON" or (type_ in _NUMBERS and self._is_label(path)):
            return "VARCHAR"
        return "HUGEINT" if type_ in _WHOLE else "VARCHAR" if type_ == "NULL" else type_

    def _tests(self, path: Path) -> Iterator[tuple[str, str]]:
        """The types that a field may get, each with the test that all its values must pass."""
        type_, value = self._leaves[path], _sql(path)
        if type_ in _WHOLE:
            yield "BIGINT", f"{value}::HUGEINT BETWEEN {-(2**63)} AND {2**63 - 1}"
        elif type_ == "DOUBLE" and self._is_label(path):  # unless that would round a long id
            yield "DOUBLE", f"NOT regexp_full_match({value}, '-?\\d{{16,}}')"
        elif type_ == "NULL":
            yield "NULL", "true"
        elif type_ in ("VARCHAR", "JSON"):
            if self._may_be_quoted(path):
                yield "NULL", self._is_absent(value)
                yield "DOUBLE", self._is_number(value)
            for to, form in _FORMS.items() if type_ == "VARCHAR" else ():
                cast = f"TRY_CAST({value} AS {to}) IS NOT NULL"
                written = f"regexp_full_match({value}, '{form}')"
                yield to, f"CASE WHEN {written} THEN {cast} ELSE {value} IS NULL END"

    def _is_label(self, path: Path) -> bool:
        return ".".join(path) in self._job.labels.flags

    def _may_be_quoted(self, path: Path) -> bool:
        """Whether a field is a coordinate if its text is all numbers.

        Quoted digits are as often a code. So they count where the user names them, where other
        values of the field are bare numbers, or where the file has no bare number to fit.
        """
        name, options = ".".join(path), self._job.options
        if self._named or len(path) > 1:
            return name in self._named
        if self._is_label(path) or name in (options.exclude or ()):
            return False
        bare = (p for p, type_ in self._leaves.items() if type_ in _NUMBERS and len(p) == 1)
        return self._leaves[path] == "JSON" or all(map(self._is_label, bare))

    def _is_absent(self, value: str) -> str:
        words = (*MISSING, *map(str.lower, self._job.options.missing_value))
        return f"lower(trim({value})) IN ({', '.join(map(literal, words))})"

    def _is_number(self, value: str) -> str:
        return f"(TRY_CAST({value} AS DOUBLE) IS NOT NULL OR {self._is_absent(value)})"

    def _refuse_stray(self, path: Path) -> None:
        """A coordinate with a stray word would pass for text, and be left out."""
        value = _sql(path)
        number = f"TRY_CAST({value} AS DOUBLE) IS NOT NULL"
        stray = self._rows.filter(f"NOT {self._is_number(value)}").project(value).limit(1)
        if self._rows.filter(number).limit(1).fetchall():
            raise InputError(
                f"{self._job.label} has {json.dumps(stray.fetchall()[0][0])[:60]} among the "
                f"numbers of {'.'.join(path)!r}. Write null for a missing value, name it with "
                "--missing-value, or leave the column out with --exclude."
            )


def _usable(type_: Any) -> Any:
    """A structure in which each object that SQL cannot hold is taken as its text."""
    if isinstance(type_, list):
        return list(map(_usable, type_))
    if not isinstance(type_, dict):
        return type_
    if not type_ or len({key.lower() for key in type_ if key}) < len(type_):
        return "JSON"
    return {key: _usable(inner) for key, inner in type_.items()}


def _leaves(structure: Mapping[str, Any], above: Path = ()) -> Iterator[tuple[Path, str]]:
    for key, type_ in structure.items():
        if isinstance(type_, dict):
            yield from _leaves(type_, (*above, key))
        elif isinstance(type_, str):
            yield (*above, key), type_


def _sql(path: Path) -> str:
    return identifier(path[0]) + "".join(f"[{literal(key)}]" for key in path[1:])


def _no_lines(job: Conversion, why: Exception | str) -> InputError:
    return InputError(
        f"{job.label} is JSON, but not one whole object a line ({said(Exception(why))}). "
        "Write it as JSON Lines, CSV or Parquet."
    )
