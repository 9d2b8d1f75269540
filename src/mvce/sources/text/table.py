"""A file's rows as columns of text, a chunk at a time."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.schema.choice import Labels
from mvce.sources.text.decoding import Decoder
from mvce.sources.text.header import INDEX
from mvce.sources.text.layout import find_layout
from mvce.sources.text.numbers import number_like
from mvce.sources.text.records import Chunk, Splitter, TextRecord, unclosed_quote
from mvce.sources.text.sample import COMMENT_MARKS, form, outline

_LETTER = re.compile(r"[^\W\deE]")
_DIGIT = re.compile(r"[-+.]?\d")
_MARKS = ("#", "---", "===", "___", *COMMENT_MARKS)
_RULE = re.compile(r"```|[-=_]{4,}")
_NOTE = re.compile(r"\W*[^\W\d]\S* \S")  # a word, and then another


class TextTable:
    """Arrow's parser splits a chunk whose rows are all alike. Any other is split row by row.

    Both ways give the same cells, but for spaces around them. An empty cell is null.
    """

    def __init__(self, path: Path, options: Options, label: str, labels: Labels) -> None:
        self.label = label
        self.decoder = Decoder(path, label, options.encoding)
        self.layout = find_layout(self.decoder.blocks(), options, label)
        self.names = self.layout.names
        usual = (name for name in self.names if not INDEX.fullmatch(name))
        chosen = set(options.columns or set(usual) - set(labels.flags)) - {*(options.exclude or ())}
        self.used = [name in chosen for name in self.names]
        self.totals: set[int] = set()  # the lines of rows to pass over
        self.comments: set[int] = set()  # the lines that have been passed over as such
        self._splitter = Splitter(self.layout.delimiter)
        # Joined files repeat their header. A row of numbers alone cannot be told from data.
        self._header = [row.cells[: row.filled] for row in self.layout.header]
        self._repeated = [row for row in self._header if any(map(_LETTER.search, row))]
        # They repeat the lines above it too, with other values in them.
        titles = [row for row in self.layout.titles if _LETTER.match(row.cells[0].lstrip("#"))]
        self._titles = set(map(outline, titles))
        self._marks = (*_MARKS, *{re.split(r"\d", row.cells[0])[0] for row in titles})

    def chunks(self) -> Iterator[Chunk]:
        blocks = self.decoder.blocks() if self.names else ()
        return self._splitter.chunks(blocks, self.layout.skip, self.label)

    def columns(self, chunk: Chunk) -> list[pa.Array]:
        """One array of text a column, with one cell a row of data."""
        end = chunk.line + chunk.text.count(b"\n") if self.totals else 0
        if chunk.regular and self.totals.isdisjoint(range(chunk.line, end)):
            with suppress(pa.ArrowInvalid):
                columns = self._parse(chunk.text)
                if self._only_data(columns, chunk.text):
                    return columns[: len(self.names)]
        rows = [record.cells for record in self._rows(chunk)]
        return [
            pa.array([row[j] or None if j < len(row) else None for row in rows], pa.string())
            for j in range(len(self.names))
        ]

    def find(self, column: int, test: Callable[[pa.Array], pa.Array | None]) -> tuple[int, str]:
        """The line and text of a column's first cell that `test` marks, by reading again."""
        for chunk in self.chunks():
            mask = test(self.columns(chunk)[column])
            if mask is not None and mask.true_count:
                record = list(self._rows(chunk))[pc.index(mask, True).as_py()]
                return record.line, record.cells[column]
        raise InputError(f"{self.label} changed while it was being read. Try again.")

    def records(self, rows: Collection[int]) -> dict[int, TextRecord]:
        """Some rows by their place in the table, by reading again."""
        found, start = {}, 0
        for chunk in self.chunks():
            end = start + len(self.columns(chunk)[0])
            if wanted := [row for row in rows if start <= row < end]:
                records = list(self._rows(chunk))
                found.update({row: records[row - start] for row in wanted})
            start = end
        return found

    def _parse(self, text: bytes) -> list[pa.Array]:
        names = [str(j) for j in range(self.layout.cells)]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(text) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=self.layout.delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]

    def _only_data(self, columns: list[pa.Array], text: bytes) -> bool:
        """Whether `_rows` would keep and accept every row."""
        if any(extra.null_count < len(extra) for extra in columns[len(self.names) :]):
            return False
        first = pc.utf8_trim_whitespace(columns[0]).fill_null("")
        marks = (mark for mark in self._marks if mark.encode() in text)
        if any(pc.starts_with(first, mark).true_count for mark in marks):
            return False
        for row in self._repeated:
            if all(
                pc.equal(pc.utf8_trim_whitespace(column).fill_null(""), name).true_count
                for column, name in zip(columns, row, strict=False)
            ):
                return False
        blank = pc.equal(first, "")
        if self.layout.numbered and len(columns) > 1 and columns[1].null_count:
            blank = pc.or_(blank, pc.match_substring(first, " "))  # as a note's may be
        for column in columns[1:]:
            if not blank.true_count:
                break
            blank = pc.and_(blank, pc.equal(pc.utf8_trim_whitespace(column), "").fill_null(True))
        return not blank.true_count

    def _rows(self, chunk: Chunk) -> Iterator[TextRecord]:
        """The records that are data: not blank, a comment, or the header again."""
        width = len(self.names)
        needed = max((j + 1 for j, used in enumerate(self.used) if used), default=0)
        if self.layout.delimiter == " ":
            needed = width  # nothing shows which cell is missing
        # Cells that are left off are empty, unless no row has them or the file was cut short.
        cut = self.layout.short_rows < 2 and chunk.text == self.decoder.unended
        lenient = self.layout.delimiter != " " and self.layout.longest >= needed and not cut
        in_header = False
        for record in self._splitter.records(chunk.text, chunk.line):
            cells, filled = record.cells, record.filled
            in_header = cells[:filled] in (self._header if in_header else self._repeated)
            if not filled or in_header or record.line in self.totals:
                continue
            if self._is_title(record) or self._is_comment(record):
                self.comments.add(record.line)
                continue
            if filled > width or (len(cells) < needed and not (lenient and self._is_row(record))):
                raise self._ragged(record)
            if not chunk.regular and self._swallows_rows(record):
                raise unclosed_quote(self.label, record.line)
            yield record

    def _is_row(self, record: TextRecord) -> bool:
        """Whether a short record starts as a row does. One word alone is more likely a note."""
        first, *rest = record.cells
        return bool(rest or _DIGIT.match(first))

    def _is_title(self, record: TextRecord) -> bool:
        return record.cells[0].startswith(self._marks) and outline(record) in self._titles

    def _is_comment(self, record: TextRecord) -> bool:
        """A line with a comment's mark, or a note: several words where a row cannot have them.

        A row may start with # too, as a colour or a rank does.
        """
        first, *rest = record.cells
        short = len(record.cells) < len(self.names)
        odd = (short and not self.layout.hashed) or len(record.cells) > self.layout.cells
        if first.startswith("#") and (odd or (short and not rest)):
            return True
        if f"{first} ".startswith(("# ", *COMMENT_MARKS)):
            if first.startswith("# ") and not self.layout.hashed:
                return True
            numbers = number_like(pa.array(rest, pa.string())).true_count
            return not numbers or len(record.cells) != self.layout.cells or self.layout.numbered
        if first.startswith("#"):  # a row that was commented out
            number = self.layout.numbered and _DIGIT.match(first, 1)
            return not self.layout.hashed and bool(number or form(first[1:]) in self.layout.forms)
        alone = record.filled == 1 and len(self.names) > 1 and (short or self.layout.numbered)
        return (alone and bool(_NOTE.match(first))) or bool(_RULE.fullmatch("".join(record.cells)))

    def _swallows_rows(self, record: TextRecord) -> bool:
        """Whether two stray quotes, such as ditto marks, have made one cell of whole rows."""
        mark = self.layout.delimiter
        lines = mark.join(record.cells).split("\n")
        if len(lines) == 1 or any(line.count(mark) != self.layout.cells - 1 for line in lines):
            return False
        return all(number_like(pa.array(line.split(mark))).true_count for line in lines)

    def _ragged(self, record: TextRecord) -> InputError:
        count, width = len(record.cells), len(self.names)
        text = self.layout.delimiter.join(record.cells)
        remedy = (
            "Quote any cell that holds the separator, or give the right --delimiter."
            if count > width
            else "Complete the row, or if it is a note, start it with # or delete it. If the "
            "last columns are empty, leave them out with --exclude."
        )
        return InputError(
            f"{self.label}, line {record.line:,}: {shorten(text)} has {count:,} "
            f"cell{'s' * (count != 1)}, and the table has {width:,} column{'s' * (width != 1)}. "
            + remedy
        )


def shorten(text: str) -> str:
    """A user's text, quoted and cut to fit in a message."""
    return repr(text if len(text) <= 60 else text[:59] + "…")
