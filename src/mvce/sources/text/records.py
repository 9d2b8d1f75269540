"""From lines to records and cells, as RFC 4180 has it, with the liberties that people take.

Parsers forgive a quote that is never closed by swallowing the rows after it. So text is checked
against a grammar here, before a fast parser sees it.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mvce.base.errors import InputError
from mvce.sources.text.decoding import BLOCK_BYTES

_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_QUOTED_ON_ONE_LINE = r'"[^"\n]*(?:""[^"\n]*)*"'


class TextRecord(NamedTuple):
    """A row's cells, trimmed and unquoted. It spans several lines if a quoted cell does."""

    line: int  # the first, counted from 1
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells, less the empty ones at the end."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count


class Chunk(NamedTuple):
    """Whole records."""

    line: int
    text: bytes
    regular: bool  # each quoted cell is just that, on one line, so that any parser reads it alike


class Splitter:
    """Splits text at one delimiter. A space stands for any run of spaces and tabs."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        mark = f"\\x{ord(delimiter):02x}"
        pad = "" if delimiter == " " else " *"
        bare = rf'{pad}(?:[^ "{mark}\n][^{mark}\n]*)?'
        regular = f"(?:{_QUOTED_ON_ONE_LINE}|{bare})"
        self._regular = rf"\A(?:{regular}[{mark}\n])*\z"
        # Text may follow a closing quote, but only on the line of the opening one.
        loose = rf'{pad}{_QUOTED}{pad}|{pad}{_QUOTED_ON_ONE_LINE}[^"{mark}\n][^{mark}\n]*|{bare}'
        cell = rf"(?>(?:{loose})(?=[{mark}\n]))"
        self._cell = re.compile(rf"({cell})[{mark}\n]")
        self._record = re.compile(rf"(?:{cell}{mark})*{cell}\n".encode())

    def chunks(self, blocks: Iterable[bytes], skip: int, label: str) -> Iterator[Chunk]:
        """Cut blocks of lines, less the first `skip` lines, at the ends of records."""
        line, rest = skip + 1, b""
        for block in skip_lines(blocks, skip):
            text = rest + self.squeeze(block)
            regular = b'"' not in text or self._is_regular(text)
            end = len(text) if regular else sum(map(len, self._spans(text)))
            if end:
                yield Chunk(line, text[:end], regular)
            line, rest = line + text.count(b"\n", 0, end), text[end:]
            if len(rest) > 2 * BLOCK_BYTES:
                break
        if rest:
            raise unclosed_quote(label, line)

    def records(self, text: bytes, line: int, forgiving: bool = False) -> Iterator[TextRecord]:
        """Split whole records, slowly. `forgiving` takes a line with a bad quote as it stands."""
        if b'"' not in text:
            for at, row in enumerate(text.decode().split("\n")[:-1], line):
                yield TextRecord(at, list(map(str.strip, row.split(self.delimiter))))
            return
        for span in self._spans(text, forgiving):
            record = span.decode()
            if '"' in record and self._record.fullmatch(span):
                yield TextRecord(line, [_unquote(cell) for cell in self._cell.findall(record)])
            else:
                yield TextRecord(line, [cell.strip() for cell in record[:-1].split(self.delimiter)])
            line += record.count("\n")

    def squeeze(self, block: bytes) -> bytes:
        """Where spaces are the delimiter, leave one between cells and none at a line's ends."""
        if self.delimiter != " ":
            return block
        codes = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
        gap, ends = codes == ord(" "), codes == ord("\n")
        if b'"' in block:
            odd = np.logical_xor.accumulate(codes == ord('"'))
            odd_at_line_start = np.r_[False, odd[ends][:-1]]
            gap &= odd == np.repeat(odd_at_line_start, np.diff(np.flatnonzero(ends), prepend=-1))
        codes = codes[~(gap & np.r_[True, (gap | ends)[:-1]])]
        return bytes(codes).replace(b" \n", b"\n")

    def _is_regular(self, text: bytes) -> bool:
        return bool(pc.match_substring_regex(pa.scalar(text), self._regular).as_py())

    def _spans(self, text: bytes, forgiving: bool = False) -> Iterator[bytes]:
        """The text of each record, up to the first that is unfinished or has a bad quote."""
        at = 0
        while at < len(text):
            span = text[at : text.index(b"\n", at) + 1]
            if b'"' in span:
                if record := self._record.match(text, at):
                    span = record[0]
                elif not forgiving:
                    return
            yield span
            at += len(span)


def skip_lines(blocks: Iterable[bytes], count: int) -> Iterator[bytes]:
    """Blocks of lines without their first `count` lines."""
    for block in blocks:
        if count:
            *skipped, block = block.split(b"\n", count)
            count -= len(skipped)
        if block:
            yield block


def unclosed_quote(label: str, line: int) -> InputError:
    return InputError(
        f'{label}, line {line:,}: a cell opens with a quote (") that is not closed at its end, '
        "which would swallow the rows after it. Close the quote, or remove it."
    )


def _unquote(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].replace('""', '"').strip() if re.fullmatch(_QUOTED, cell) else cell
