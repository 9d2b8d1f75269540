"""Where a file's table is, and what separates its cells, guessed from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.schema.choice import refuse_wide
from mvce.sources.text.header import column_names, find_header, merged
from mvce.sources.text.numbers import Notation
from mvce.sources.text.records import Splitter, TextRecord, skip_lines
from mvce.sources.text.sample import Excerpt, form, outline

_SAMPLE_BYTES = 2**15
_SAMPLE_LINES = 30
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DIGITS = re.compile(r"-?\d+")
_THOUSANDS = r"(^|{0})-?[1-9]\d?\d?{0}0\d\d\b"
_STRONG = "\t;|"  # unlike a comma or a space, these are never part of a number


@dataclass(frozen=True)
class TextLayout:
    """The shape of a file's table."""

    delimiter: str
    names: tuple[str, ...]
    cells: int  # in a usual row, empty ones at its end included
    header: Sequence[TextRecord]
    top: int  # the number of lines above the header, or above the rows if there is none
    skip: int  # the number of lines above the rows
    units: Sequence[str] = ()  # the header's row under the names
    numbered: bool = False  # whether the first column holds numbers
    hashed: bool = False  # whether its cells usually start with #
    firsts: Sequence[str] = ()  # some of those cells
    titles: Sequence[TextRecord] = ()  # the records above the header that may come again
    short_rows: int = 0  # how many of the first rows leave off their last cells
    longest: int = 0  # the most cells in one of those rows

    @cached_property
    def forms(self) -> set[str]:
        return set(map(form, self.firsts))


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

    _refuse_long_rows(text, options, label)
    sample = split(delimiter) if delimiter else _best(_candidates(text, options), split)
    if not sample.records:
        return TextLayout(sample.delimiter, (), 0, (), skip, skip)
    refuse_wide(len(sample.numeric), options, label)
    header, first = find_header(sample, options, label)
    rows = sample.records[first:]
    if not delimiter and sample.delimiter in ", ":
        _refuse_split_numbers(sample.delimiter, header, rows, text, label)
    units = merged(header)[1] if header else []
    names = column_names(header, rows, sample, options)
    start = rows[0].line if rows else skip + text.count(b"\n") + 1
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
    return TextLayout(
        sample.delimiter,
        names,
        max(usual, len(names)),
        header,
        top=(header[0].line if header else start) - 1,
        skip=start - 1,
        units=units if len(units) >= len(names) and options.header_rows is None else (),
        numbered=0 in sample.numeric,
        hashed=2 * sum(row.cells[0].startswith("#") for row in rows) > len(rows),
        firsts=[row.cells[0] for row in rows],
        titles=_titles(sample.records[: first - len(header)], header[0], rows) if header else (),
        short_rows=sum(len(row.cells) < len(names) for row in rows),
        longest=max((len(row.cells) for row in rows), default=0),
    )


def _titles(
    above: Sequence[TextRecord], names: TextRecord, rows: Sequence[TextRecord]
) -> list[TextRecord]:
    """The last records above the header, less any that rows of data resemble."""
    if not above:
        return []
    # One more table may start where the sample ends.
    tables = sum(row.cells == names.cells for row in rows) + (len(rows) >= _SAMPLE_LINES - 1)
    alike, own = Counter(map(outline, rows)), Counter(map(outline, above))
    return [r for r in above[-_SAMPLE_LINES:] if alike[outline(r)] <= tables * own[outline(r)]]


def _refuse_long_rows(text: bytes, options: Options, label: str) -> None:
    """Count the numbers on one line, since splitting very long lines takes minutes."""
    line = text[text.rfind(b"\n", 0, -1) + 1 :]
    if len(line) > _SAMPLE_BYTES // 4:
        line = re.sub(rb'"[^"]{40,}"(?=[\t;|, \n])', b"", re.sub(rb'"([^"]{,39})"', rb"\1", line))
        mark = next((mark for mark in (*_STRONG, ",") if line.count(mark.encode()) > 9), " ")
        number = rf"(?:^|[{mark}]) *[-+]?\d[-+\d.eE{',' * (mark != ',')}]*(?= *[{mark}\n])"
        refuse_wide(sum(1 for _ in re.finditer(number.encode(), line)), options, label)


def _refuse_split_numbers(
    mark: str, header: Sequence[TextRecord], rows: Sequence[TextRecord], text: bytes, label: str
) -> None:
    """With no header to say otherwise, 21,05 and 1 005 are as likely one number as two."""
    # A single name may have the mark in it, as in 'mass, kg' and 'net pay'.
    if header and (header[0].filled != 2 or (mark == "," and text.count(b", ") != 1)):
        return
    whole = all(all(map(_DIGITS.fullmatch, row.cells)) for row in rows)
    split = rf"{mark}0\d" if whole and not (header and mark == " ") else _THOUSANDS.format(mark)
    lines = [mark.join(row.cells) for row in rows]
    # Or every line has a number, the mark, and any of the ten digits.
    tenths = all(re.fullmatch(r"-?\d+,\d", line) for line in lines) and b", " not in text[-9:]
    if tenths and len({line[-1] for line in lines}) == 10 < len({line[:-2] for line in lines}):
        split = ","
    for row, line in zip(rows, lines, strict=True):
        if re.search(split, line):
            flags = "--thousands ' '" if mark == " " else "--decimal , or --thousands ,"
            raise InputError(
                f"{label}, line {row.line:,}: in {line[:60]!r}, the {mark!r} could be part of a "
                f"number, or separate two. Give {flags} for the first, or --delimiter {mark!r}."
            )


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
            if (lines >= _SAMPLE_LINES and size >= _SAMPLE_BYTES) or (lines > 9 and size > 2**22):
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
    """The delimiters worth trying."""
    in_numbers = (Notation.given_decimal(options), options.thousands) if b'"' not in text else ()
    marks = [mark for mark in ";|," if mark.encode() in text]
    if b" " in text or b"\t\t" in text:
        marks.append(" ")
    return [*"\t" * (b"\t" in text), *(mark for mark in marks if mark not in in_numbers)]


def _best(marks: Sequence[str], split: Callable[[str], Excerpt]) -> Excerpt:
    """The split that looks most like a table of numbers. A tab serves if there is one column."""

    def merit(sample: Excerpt) -> tuple[float, ...]:
        even = sample.evenness > 0.9
        return (
            bool(sample.numeric) and not sample.has_leftovers,
            even and sample.has_names,
            even and sample.has_names and len(set(map(len, sample.shapes))) == 1,
            even and sample.share == 1,
            sample.has_names,
            even,
            sample.delimiter in _STRONG,
            sample.delimiter != " " or sample.share > 0.5,
            sample.share,
        )

    best = max((s for s in map(split, marks) if s.width > 1), key=merit, default=None)
    if best and (best.width > 2 or best.share == 1 or best.has_names):
        return best
    whole = split("\t")  # each line may be one number with its unit, as in 21.7 kg
    return whole if not best or (whole.width == 1 and whole.share == 1) else best
