"""Where a file's table is, and what separates its cells, guessed from its first lines."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mvce.errors import InputError
from mvce.options import Options
from mvce.sources.text.header import column_names, find_header
from mvce.sources.text.numbers import Notation
from mvce.sources.text.records import Splitter, TextRecord, skip_lines
from mvce.sources.text.sample import Excerpt

_SAMPLE_BYTES = 2**15
_SAMPLE_LINES = 30
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_STRONG = "\t;|"  # unlike a comma or a space, these are never part of a number


@dataclass(frozen=True)
class TextLayout:
    """The shape of a file's table."""

    delimiter: str
    names: tuple[str, ...]
    cells: int  # in a usual row, empty ones at its end included
    header: TextRecord | None
    top: int  # the number of lines above the header, or above the rows if there is none
    skip: int  # the number of lines above the rows


def find_layout(blocks: Iterable[bytes], options: Options, label: str) -> TextLayout:
    """Guess what the flags leave open, or refuse where a guess could misread the table."""
    skip, delimiter = options.skip_rows or 0, _given_delimiter(options)
    text = _head(skip_lines(blocks, skip))
    if hint := re.match(rb'"?sep=([\t -/:-@|~])"?\n', text):  # Excel's own way to say it
        skip, text, delimiter = skip + 1, text[hint.end() :], delimiter or hint[1].decode()
    notation = Notation(missing=options.missing_value)

    def split(mark: str) -> Excerpt:
        splitter = Splitter(mark)
        records = splitter.records(splitter.squeeze(text) if text else b"", skip + 1, True)
        return Excerpt(mark, [record for record in records if record.filled], notation)

    sample = (
        split(delimiter) if delimiter else _best([split(m) for m in _candidates(text, options)])
    )
    if not sample.records:
        return TextLayout(sample.delimiter, (), 0, None, skip, skip)
    header, first = find_header(sample, options, label)
    rows = sample.records[first:]
    names = column_names(header, rows, sample.delimiter)
    start = rows[0].line if rows else skip + text.count(b"\n") + 1
    cells = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    top = header.line if header else start
    return TextLayout(sample.delimiter, names, max(cells, len(names)), header, top - 1, start - 1)


def _head(blocks: Iterable[bytes]) -> bytes:
    """Enough lines to judge by, after any that are blank or comments."""
    text = b""
    end = lines = size = 0
    for block in blocks:
        text += block
        while end < len(text):
            start, end = end, text.index(b"\n", end) + 1
            if lines or text[start:end].strip()[:1] not in (b"", b"#"):
                lines, size = lines + 1, size + end - start
            if lines >= _SAMPLE_LINES and size >= _SAMPLE_BYTES:
                return text[:end]
        if len(text) > 2**24:
            break
    return text


def _given_delimiter(options: Options) -> str | None:
    if options.delimiter is None:
        return None
    mark = _NAMED.get(options.delimiter.lower(), options.delimiter)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(
            f"--delimiter must be one ASCII sign, 'tab' or 'space', not {options.delimiter!r}."
        )
    return mark


def _candidates(text: bytes, options: Options) -> list[str]:
    """The delimiters worth trying. The tab comes first, and serves if there is one column."""
    in_numbers = (Notation.given_decimal(options), options.thousands) if b'"' not in text else ()
    marks = [mark for mark in ";|," if mark.encode() in text]
    if b" " in text or b"\t\t" in text:
        marks.append(" ")
    return ["\t", *(mark for mark in marks if mark not in in_numbers)]


def _best(samples: Sequence[Excerpt]) -> Excerpt:
    """The split that looks most like a table of numbers."""

    def merit(sample: Excerpt) -> tuple[float, ...]:
        even = sample.evenness > 0.9
        return (
            bool(sample.numeric) and not sample.has_leftovers,
            even and sample.has_names,
            even and sample.share == 1,
            sample.has_names,
            even,
            sample.delimiter in _STRONG,
            sample.delimiter != " " or sample.share > 0.5,
            sample.share,
        )

    return max((s for s in samples if s.width > 1), key=merit, default=samples[0])
