"""Decimal marks and units, settled over all the text files of a dataset.

The result keeps them as `source.notation`, so that a check or a later run reads numbers alike.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypedDict

from mvce.base.errors import InputError

Guesses = Mapping[str, Any]  # how one file was read; a text file's has its `Written`


class Written(TypedDict):
    """What one file shows of its notation."""

    decimal: str  # the mark that some number or a flag leaves no doubt of, if any
    either: str  # without that, the mark in numbers such as 1.500, which can be read in two ways
    where: str  # the place of such a number, for a message
    usual: bool  # whether decimal points may be assumed if no file says otherwise
    units: dict[str, str]  # by coordinate, the unit on its numbers, which may be none
    header_units: dict[str, str]  # by coordinate, what the header has under its name


def settle_notation(
    files: Mapping[str, Guesses], reread: Callable[[str, str], None], kept: Mapping[str, Any]
) -> dict[str, Any]:
    """The notation of some files, by path. `reread` gets each that was read with the wrong mark.

    Args:
        kept: the notation of an earlier result. Its marks count where these files show none.

    Raises:
        InputError: if a column's units differ, or nothing settles a number's value.
    """
    texts = {path: guesses for path, guesses in files.items() if "written" in guesses}
    marks: dict[str, str] = {}  # by delimiter, since only files that are alike speak for each other
    for guesses in texts.values():
        delimiter, mark = guesses["delimiter"], guesses["written"]["decimal"]
        if mark not in marks.get(delimiter, ""):
            marks[delimiter] = marks.get(delimiter, "") + mark
    marks = {**_part(kept, "decimal"), **marks}
    for path, guesses in texts.items():
        if guesses["written"]["either"]:
            mark = _decimal_mark(path, guesses["written"], guesses["delimiter"], marks)
            if mark != guesses["decimal"]:
                reread(path, mark)
    units = {key: _units(texts, key, _part(kept, key)) for key in ("units", "header_units")}
    return {key: part for key, part in {"decimal": marks, **units}.items() if part}


def _decimal_mark(path: str, written: Written, delimiter: str, marks: Mapping[str, str]) -> str:
    if len(alike := marks.get(delimiter, "")) == 1:
        return alike
    commas = any("," in shown for shown in marks.values())
    if written["usual"] and not commas:
        return "."
    mark = written["either"]
    why = "the other files do not settle" if marks else "no other number shows"
    raise InputError(
        f"{path}{written['where']}, the {mark!r} could mark decimals or thousands, and {why} "
        f"which. Give --decimal {mark} or --thousands {mark}"
    )


def _units(texts: Mapping[str, Guesses], key: str, kept: Mapping[str, str]) -> dict[str, str]:
    """Each coordinate's one unit. Bare numbers may follow a result's, unless that is a share."""
    first: dict[str, tuple[str, str]] = {}
    for path, guesses in texts.items():
        for column, unit in guesses["written"][key].items():
            other, there = first.setdefault(column, (unit, path))
            if unit != other:
                remedy = "Convert one of them, or leave the column out with --exclude."
            elif (other := kept.get(column, unit)) != unit and (unit or other in ("%", "‰")):
                there = "the data of the earlier fit"
                remedy = "Convert the numbers, or fit them anew, under another name."
            else:
                continue
            if key == "header_units":
                remedy += " If that row of the header holds no units, give --header-rows."
            raise InputError(
                f"The column {column!r} is {_in(unit)} in {path}, but {_in(other)} in {there}. "
                f"Units are never converted. {remedy}"
            )
    return {**kept, **{column: unit for column, (unit, _) in first.items() if unit}}


def _in(unit: str) -> str:
    return f"in {unit!r}" if unit else "without a unit"


def _part(notation: Mapping[str, Any], key: str) -> dict[str, str]:
    """A result may come from another version, so nothing is assumed of its notation."""
    part = notation.get(key)
    return {k: v for k, v in part.items() if isinstance(v, str)} if isinstance(part, dict) else {}
