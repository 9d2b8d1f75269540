"""Which columns are the coordinates: one rule for arrays, tables and files."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

from mvce.base.errors import InputError, first_few, suggestion
from mvce.base.options import Options
from mvce.scan.budget import MAX_DIMS, Budget

# The kinds of column. Each but the first two is also the reason given for leaving one out.
NUMBER = "numbers"
LIST = "lists of numbers"
BOOLEAN = "boolean"
TIME = "time"
INDEX = "pandas index"
PARTITION = "partition key"
TOTAL = "total"
EMPTY = "no values"
TEXT = "text"
NESTED = "nested"
RAGGED = "lists of unequal length"

UNEQUAL = -1  # the width of a column of lists that differ in length
_ITEM = re.compile(r"(.*)\[(0|[1-9][0-9]*)\]", re.DOTALL)


class ColumnError(InputError):
    """A column that was asked for is missing, or is not numeric. Not only --columns asks."""

    def __init__(
        self, problem: str, hint: str | None = None, asker: str = "--columns names"
    ) -> None:
        self._problem, self._hint = problem, hint  # a missing column has a hint
        self.asker = asker
        super().__init__(self.worded(asker, "Take it out of --columns."))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)

    def worded(self, asker: str, remedy: str) -> str:
        """The message, given who asked for a missing column, and the remedy for a wrong one."""
        ending = f". {remedy}" if self._hint is None else f", which {asker}.{self._hint}"
        return self._problem + ending


class Labels(NamedTuple):
    """Columns that say what a row is, such as its group. They are no coordinates by default."""

    flags: Mapping[str, str]  # by column, the flag that names it
    enough: bool = False  # whether they are of use with no coordinate at all
    optional: frozenset[str] = frozenset()  # those that read as null where the data lacks them


NO_LABELS = Labels({})


class Pick(NamedTuple):
    """A coordinate: a whole column, or one item of a column of lists."""

    column: str
    item: int | None = None
    width: int = 1  # the length of those lists

    @property
    def name(self) -> str:
        return self.column if self.item is None else f"{self.column}[{self.item}]"


class Probe(Protocol):
    """What only the values can tell. It is asked as little as possible."""

    def width(self, column: str) -> int:
        """The length of a column's lists: `UNEQUAL` if they differ, and 0 if there is none."""

    def empty(self, picks: Sequence[Pick]) -> Collection[str]:
        """The columns of these picks that hold no finite value."""


class Choice(NamedTuple):
    """The coordinates, and the other columns, each with the reason for leaving it out."""

    picks: tuple[Pick, ...]
    left_out: dict[str, str]
    # The kind of each coordinate that its name does not tell how to read as a number.
    kinds: Mapping[str, str] = {}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(pick.name for pick in self.picks)


def choose(
    kinds: Mapping[str, str],
    probe: Probe,
    options: Options,
    label: str,
    labels: Labels = NO_LABELS,
    within: Mapping[str, str] = {},
) -> Choice:
    """Settle the coordinates among some columns, given the kind of each.

    Args:
        within: for each field of a struct, that struct. Such a field counts only if it is named.
    """
    fields = [name for name in within if kinds.get(name) == NUMBER]
    excluded = set(options.exclude or ())
    for name in options.exclude or ():
        _find(name, kinds, "--exclude", label)
    for name, flag in labels.flags.items():
        if name in labels.optional and name not in kinds:
            continue
        if kinds[_find(name, kinds, flag, label)] in (LIST, NESTED) or name not in kinds:
            raise InputError(
                f"The column {name!r} of {label} holds lists or records, and {flag} takes columns "
                "of single values. Name another."
            )
    left_out: dict[str, str] = {}
    if options.columns:
        picks = [pick for name in options.columns for pick in _named(name, kinds, probe, label)]
        picks = [pick for pick in picks if not excluded & {pick.column, pick.name}]
    else:
        kinds = {**{c: kind for c, kind in kinds.items() if c not in within}, **labels.flags}
        widths = {c: probe.width(c) for c, k in kinds.items() if k == LIST and c not in excluded}
        refuse_wide([*kinds.values()].count(NUMBER) + sum(widths.values()), options, label)
        picks = _by_default(kinds, widths, probe, excluded, left_out)
    if not (picks or labels.enough):
        raise _nothing_to_fit(left_out, label, fields)
    whole = {pick.column: kinds[pick.column] for pick in picks if pick.item is None}
    unusual = {c: kind for c, kind in whole.items() if kind in (BOOLEAN, TIME) or as_item(c)}
    for name in (*(pick.column for pick in picks), *labels.flags):
        while name in within:  # so that an expression can tell a field from a name with a dot
            unusual[name := within[name]] = NESTED
    choice = Choice(tuple(picks), left_out, unusual)
    if len(set(names := choice.names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(
            f"{label} would give the coordinate {twice!r} twice. Name each once in --columns."
        )
    return choice


def refuse_wide(numbers: int, options: Options, label: str) -> None:
    """Refuse far too many numeric columns before any work on them.

    A few too many are refused later, once it is known which of them have no values.
    """
    dims = numbers - len(options.exclude or ())
    if not options.columns and dims > 2 * MAX_DIMS:
        Budget(options.memory, dims).require_dims(label, 0)


def column_of(name: str, columns: Collection[str]) -> str | None:
    """The column that a coordinate's name refers to, if any: `v` for `v[3]`."""
    if name in columns:
        return name
    item = as_item(name)
    return item.column if item and item.column in columns else None


def as_item(name: str) -> Pick | None:
    """The item of a list that a name such as `v[3]` would stand for."""
    return Pick(item[1], int(item[2])) if (item := _ITEM.fullmatch(name)) else None


def _by_default(
    kinds: Mapping[str, str],
    widths: Mapping[str, int],
    probe: Probe,
    excluded: set[str],
    left_out: dict[str, str],
) -> list[Pick]:
    picks: list[Pick] = []
    for column, kind in kinds.items():
        if column in excluded:
            left_out[column] = "excluded"
        elif kind == NUMBER:
            picks.append(Pick(column))
        elif kind != LIST:
            left_out[column] = kind
        elif (width := widths[column]) <= 0:
            left_out[column] = RAGGED if width else EMPTY
        else:
            items = [Pick(column, item, width) for item in range(width)]
            picks += [pick for pick in items if pick.name not in excluded]
            left_out.update({pick.name: "excluded" for pick in items if pick.name in excluded})
    empty = probe.empty([pick for pick in picks if pick.item is None])
    left_out.update({column: EMPTY for column in kinds if column in empty})
    return [pick for pick in picks if pick.column not in empty]


def _find(name: str, kinds: Mapping[str, str], flag: str, label: str) -> str:
    column = column_of(name, kinds)
    if column is None or (column != name and kinds[column] not in (LIST, EMPTY)):
        hint = suggestion(name, kinds) or f" Its columns are {first_few(map(repr, kinds))}."
        raise ColumnError(f"{label} has no column {name!r}", hint, f"{flag} names")
    return column


def _named(name: str, kinds: Mapping[str, str], probe: Probe, label: str) -> list[Pick]:
    column = _find(name, kinds, "--columns", label)
    kind = kinds[column]
    width = probe.width(column) if kind == LIST else 0
    if kind in (TEXT, NESTED) or width == UNEQUAL:
        held = RAGGED if width else "text" if kind == TEXT else "nested values"
        if field := next((other for other in kinds if other.startswith(f"{column}.")), None):
            held += f", such as {field!r}"
        raise ColumnError(
            f"The column {column!r} of {label} holds {held}, and so cannot be a coordinate"
        )
    if column == name:
        return [Pick(column, item, width) for item in range(width)] or [Pick(column)]
    item = int(name[len(column) + 1 : -1])
    if 0 < width <= item:
        raise InputError(
            f"{label} has no column {name!r}: the lists in {column!r} have {width} items, "
            "counted from 0. Check --columns."
        )
    return [Pick(column, item, width or item + 1)]


def _nothing_to_fit(left_out: Mapping[str, str], label: str, fields: Sequence[str]) -> InputError:
    if not left_out:
        return InputError(f"{label} has no column left to fit. Check --columns and --exclude.")
    reasons = first_few(f"{name!r} ({reason})" for name, reason in left_out.items())
    remedy = "Check the source"
    if fields:
        remedy = f"--columns can bring in nested fields, such as {first_few(map(repr, fields))}"
    elif {BOOLEAN, TIME, INDEX, PARTITION} & set(left_out.values()):
        remedy = "--columns can bring in booleans, times, indexes and partition keys"
    elif "excluded" in left_out.values():
        remedy = "Exclude fewer"
    elif list(left_out.values()) == [TEXT]:
        remedy = "If that is several columns of a text file, give its --delimiter"
    return InputError(f"{label} has no numeric column with values. It has {reasons}. {remedy}.")


def column_names(count: int) -> list[str]:
    """What the columns of an array are called."""
    return [f"x{j}" for j in range(count)]
