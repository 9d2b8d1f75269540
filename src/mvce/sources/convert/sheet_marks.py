"""What openpyxl does not show of a sheet that it streams: merged cells, and unsaved formulas."""

from collections.abc import Iterable, Iterator
from typing import IO, Any
from xml.parsers import expat

from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

Place = tuple[int, int]  # a cell's row and column, counted from 1


class SheetMarks:
    """Reads a sheet's XML once, and then completes its rows."""

    def __init__(self, xml: IO[bytes], recalculates: bool) -> None:
        """A workbook that `recalculates` when it is opened was last saved by a program."""
        self.unsaved: list[Place] = []  # formulas that were never computed
        self._merged: dict[int, list[Place]] = {}  # by first row, each last row and first column
        self._zeros: list[Place] | None = [] if recalculates else None
        self._row = self._column = 0
        self._cell: dict[str, str] = {}
        self._is_formula, self._value = False, [""]
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.ParseFile(xml)
        # Some programs save 0 for every formula, since they compute none.
        self.unsaved = sorted(self.unsaved + (self._zeros or []))

    def completed(self, rows: Iterable[Iterable[Any]], unknown: str) -> Iterator[list[Any]]:
        """The rows, with `unknown` for an unsaved formula, and a merged value in all its rows."""
        spans: dict[int, tuple[int, Any]] = {}  # by column, the last row and the value
        unsaved = self.unsaved[::-1]
        for number, row in enumerate(rows, 1):
            cells = list(row)
            while unsaved and unsaved[-1][0] <= number:
                _put(cells, unsaved.pop()[1], unknown)
            spans = {column: span for column, span in spans.items() if span[0] >= number}
            if any(cell is not None for cell in cells):  # or else it only makes a row taller
                for column, (_, value) in spans.items():
                    _put(cells, column, value)
            for last, column in self._merged.get(number, ()):
                spans[column] = last, cells[column - 1] if column <= len(cells) else None
            yield cells

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        if name == "c":
            self._cell, self._is_formula = attributes, False
            self._column += 1
        elif name == "row":
            self._row, self._column = int(float(attributes.get("r", self._row + 1))), 0
        elif name == "f":
            self._is_formula, self._value = True, []
        elif name in ("v", "is") and self._is_formula:
            self._value.append("")
            self._parser.CharacterDataHandler = self._value.append
        elif name == "mergeCell":
            column, first, _, last = range_boundaries(attributes["ref"])
            if column and first and last:
                self._merged.setdefault(first, []).append((last, column))

    def _end(self, tag: str) -> None:
        if not self._is_formula or tag.rpartition(" ")[2] != "c":
            return
        self._parser.CharacterDataHandler, self._is_formula = None, False
        name, value = self._cell.get("r"), "".join(self._value).strip()
        place = coordinate_to_tuple(name) if name else (self._row, self._column)
        if not value and not (self._value and self._cell.get("t") == "str"):  # that is saved as ""
            self.unsaved.append(place)
        elif value == "0" and self._zeros is not None:
            self._zeros.append(place)
        elif value:
            self._zeros = None


def _put(cells: list[Any], column: int, value: Any) -> None:
    cells += [None] * (column - len(cells))
    cells[column - 1] = value
