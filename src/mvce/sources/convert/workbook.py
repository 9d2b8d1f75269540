"""A sheet of an Excel workbook. It goes through the text reader, for its titles and totals."""

import csv
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import pyarrow.parquet as pq

from mvce.base.errors import InputError, first_few
from mvce.sources import text
from mvce.sources.convert.job import Conversion
from mvce.sources.text.numbers import Notation

# What openpyxl lets through from a damaged file. A fault in its XML is a SyntaxError.
_FAULTS = (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError, ExpatError)
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(1|true)"')
_HOURS = re.compile(r"[hH]")  # in a cell's format
_UNKNOWN = "N/A"  # the text reader skips a row with this for a number, and counts it
_COMPUTE = "Open the workbook in a spreadsheet program, and save it."


def convert(job: Conversion) -> dict[str, Any]:
    """Write the sheet that --table names, or else the only visible one that has numbers."""
    try:
        from openpyxl.reader.excel import ExcelReader

        from mvce.sources.convert.sheet_marks import SheetMarks
    except ImportError:
        raise InputError(
            f"{job.label} is an Excel workbook. To read it, run: pip install 'mvce[excel]'"
        ) from None
    decimal = Notation.given_decimal(job.options) or "."
    with job.scratch("sheet") as path:
        with job.blamed(*_FAULTS), job.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and the like, which are not read
            reader = ExcelReader(file, read_only=True, data_only=True)
            reader.read()
            with closing(reader.wb) as book:
                sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
                for sheet in sheets.values():
                    sheet.reset_dimensions()  # some writers give too few rows there
                if job.options.table is None:
                    sheets = {name: sheet for name, sheet in sheets.items() if _is_shown(sheet)}
                    sheets = {n: sheet for n, sheet in sheets.items() if _has_data(sheet)} or sheets
                name = job.chosen(sheets, "sheet")
                parts = {sheet.name: part.target for sheet, part in reader.parser.find_sheets()}
                recalculates = _RECALCULATES.search(reader.archive.read("xl/workbook.xml"))
                with reader.archive.open(parts[name]) as xml:
                    marks = SheetMarks(xml, bool(recalculates))
                rows = marks.completed((map(_value, row) for row in sheets[name].rows), _UNKNOWN)
                numbers = _write_text(job, rows, decimal, path)
        options = replace(job.options, delimiter=",", encoding="utf-8")
        if float in numbers:  # a stored 1.125 leaves no doubt that its mark is not for thousands
            options = replace(options, decimal=decimal)
        guesses = text.convert(path, job.target, options, job.label, job.labels)
    above = guesses["skip_rows"] + guesses["header_rows"]
    if unsaved := [place for place in marks.unsaved if place[0] > above]:
        guesses["notes"].insert(0, _note_unsaved(job, unsaved, bool(numbers)))
    # Its numbers are stored as such, and say nothing of how other files write theirs.
    return guesses | {"encoding": "", "delimiter": "", "sheet": name}


def _note_unsaved(job: Conversion, places: Sequence[tuple[int, int]], has_numbers: bool) -> str:
    """Name the formulas that have no saved value. A row cannot do without its group or time."""
    from openpyxl.utils.cell import get_column_letter

    def named(some: Sequence[tuple[int, int]]) -> str:
        cells = first_few((f"{get_column_letter(column)}{row}" for row, column in some), 4)
        return f"{len(some):,} formula{'s' * (len(some) > 1)} with no saved value ({cells})"

    for column, name in enumerate(pq.read_schema(job.target).names, 1):
        if name in job.labels.flags and (some := [p for p in places if p[1] == column]):
            raise InputError(
                f"{job.label} has {named(some)} in the column {name!r}, "
                f"which {job.labels.flags[name]} names. {_COMPUTE}"
            )
    if not has_numbers:
        raise InputError(f"{job.label} has {named(places)}, and no other numbers. {_COMPUTE}")
    return f"Read as missing: {named(places)}. {_COMPUTE}"


def _is_shown(sheet: Any) -> bool:
    cells = (cell for row in sheet.values for cell in row)
    return sheet.sheet_state == "visible" and any(cell is not None for cell in cells)


def _has_data(sheet: Any) -> bool:
    """Whether it has a number or a date, perhaps as text, which a sheet of notes has not."""
    cells = (cell for row in sheet.values for cell in row if cell is not None)
    return any(re.match(r"\W*\d", str(cell)) for cell in cells)


def _write_text(job: Conversion, rows: Iterable[Any], decimal: str, path: Path) -> set[type]:
    """Write one line a row, so that a message's line is the sheet's row, and fill up short rows.

    Returns the types of the numbers that it met.
    """
    widths, types = [], set[type]()
    with job.scratch("rows") as ragged, ragged.open("w+", encoding="utf-8", newline="\n") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in rows:
            cells = [_cell(value, decimal) for value in row]
            types.update(map(type, row))
            while cells and not cells[-1]:
                cells.pop()
            writer.writerow(cells)
            widths.append(max(1, len(cells)))
        file.seek(0)
        most = max(widths, default=0)
        with path.open("w", encoding="utf-8") as out:
            for line, width in zip(file, widths, strict=True):
                out.write(line[:-1] + "," * (most - width) + "\n")
    return types & {int, float}


def _value(cell: Any) -> Any:
    """Excel stores a date as its midnight, and only the cell's format tells them apart."""
    if isinstance(value := cell.value, datetime) and value.time() == time():
        return value if _HOURS.search(cell.number_format) else value.date()
    return value


def _cell(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).splitlines())
