"""A sheet of an Excel workbook. It goes through the text reader, for its titles and totals."""

import csv
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from datetime import date, time
from pathlib import Path
from typing import Any

from mvce.base.errors import InputError
from mvce.sources import text
from mvce.sources.convert.job import Job
from mvce.sources.text.numbers import Notation

# What openpyxl lets through from a damaged file. A fault in its XML is a SyntaxError.
_FAULTS = (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError)


def convert(job: Job) -> dict[str, Any]:
    """Write the sheet that --table names, or else the only one that is shown and has cells."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{job.label} is an Excel workbook. To read it, run: pip install 'mvce[excel]'"
        ) from None
    decimal = Notation.given_decimal(job.options) or "."
    with job.scratch("sheet") as path:
        with job.blamed(*_FAULTS), job.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and the like, which are not read
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
                for sheet in sheets.values():
                    sheet.reset_dimensions()  # some writers give too few rows there
                if job.options.table is None:
                    sheets = {name: sheet for name, sheet in sheets.items() if _is_shown(sheet)}
                name = job.chosen(sheets, "sheet")
                _write_text(job, sheets[name].values, decimal, path)
        options = replace(job.options, delimiter=",", encoding="utf-8")
        guesses = text.convert(path, job.target, options, job.label, job.labels)
    # Its numbers are stored as such, and say nothing of how other files write theirs.
    return guesses | {"encoding": "", "delimiter": "", "sheet": name}


def _is_shown(sheet: Any) -> bool:
    cells = (cell for row in sheet.values for cell in row)
    return sheet.sheet_state == "visible" and any(cell is not None for cell in cells)


def _write_text(job: Job, rows: Iterable[Any], decimal: str, path: Path) -> None:
    """One line a row, so that a message's line is the sheet's row. Short rows are filled up."""
    widths = []
    with job.scratch("rows") as ragged, ragged.open("w+", encoding="utf-8", newline="\n") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in rows:
            cells = [_cell(value, decimal) for value in row]
            while cells and not cells[-1]:
                cells.pop()
            writer.writerow(cells)
            widths.append(max(1, len(cells)))
        file.seek(0)
        most = max(widths, default=0)
        with path.open("w", encoding="utf-8") as out:
            for line, width in zip(file, widths, strict=True):
                out.write(line[:-1] + "," * (most - width) + "\n")


def _cell(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        digits = repr(value)
        # A fourth decimal leaves no doubt that the mark is not for thousands.
        return (digits + "0" * bool(re.search(r"\.\d{3}$", digits))).replace(".", decimal)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).splitlines())
