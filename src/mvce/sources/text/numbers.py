"""Numbers as people write them. Every value is the double nearest to its digits."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from mvce.base.errors import InputError
from mvce.base.options import Options

MISSING = (
    *("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nil", "missing"),
    *("?", ".", "-", "--", "–", "—", "\\n"),
)
_MISSING = pa.array(MISSING)
# A capital letter after digits is more often a code, as in the seat 1G, so its case counts.
_UNITS = (
    "[%‰$€£¥₹]|[gmshlLVW]|(?i:°[cf]?|[kcmµn]m[²³23]?|m[²³23]|[kmµ]g|lbs?|oz|ft|in|mi|ml|[mµn]s|sec"
    "|min|[kmg]?hz|[km]v|[km]w|[km]?wh|[kmgt]i?b|[hkm]?pa|bar|ppm|db|km/h|m/s|mph|usd|eur|gbp|chf)"
)
# Cells with these marks can be read in one way alone, or in two.
POINT, COMMA, POINT_OR_THOUSANDS, COMMA_OR_THOUSANDS = "1.5", "1,5", "1.234", "1,234"
WHOLE, HUNDREDS = "1", "123"  # cells with no mark, which hint at what the others mean

_SPACES = " \u00a0\u202f\u2009'’"  # these group digits whatever the decimal mark
_CURRENCY = "[$€£¥₹]"
_UNIT = rf"(?P<before>{_CURRENCY})|\d\p{{Zs}}?(?P<after>{_UNITS})\)?$"
# Digits with no letter but a unit: if such a cell is no number, it was surely meant as one.
_NUMBER_LIKE = (
    rf"^[^\pL\pN#]*\p{{Nd}}[\p{{Nd}}.,．，{_SPACES}]*([eEdD][-+]?\d+)?\p{{Zs}}?({_UNITS})?[^\pL\pN]*$"
    r"|^[-+]?(?i:inf|infinity)$"
)
# Unicode's classes take milliseconds to compile, which is longer than a small file takes to read.
_NUMBER_LIKE_ASCII = (
    _NUMBER_LIKE.replace(r"\pL\pN", r"a-zA-Z\d").replace(r"\p{Nd}", r"\d").replace(r"\p{Zs}", " ")
)
_NO_NUMBER = (  # an address, a date, a telephone number, a list
    r"^\d+(\.\d+){3}$|\d\.\d{1,2}\.\d|\d\.\d{4,}\.|\d{4} \d|\d \d{4}|^[\[{]|\d, "
)
_SURE_POINT = re.compile(r"[-+]?((0|\d{4,})?\.\d+|\d+\.(\d\d?|\d{4,}))")
_PROBE = 32  # a cast is slow to fail, so it is tried on a few cells first


def cast(cells: pa.Array, to: pa.DataType) -> pa.Array | None:
    """The cells as a type, if every one is written in the standard way."""
    with suppress(pa.ArrowInvalid):
        cells.slice(0, _PROBE).cast(to)
        return cells.cast(to)
    return None


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers, and their absence."""

    decimal: str = "."
    thousands: str | None = None  # None allows the usual ones
    missing: tuple[str, ...] = ()

    @staticmethod
    def given_decimal(options: Options) -> str | None:
        """The decimal mark that the flags give or imply."""
        decimal, thousands = options.decimal, options.thousands
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
        if thousands is not None and (thousands == decimal or thousands not in [*".,_", *_SPACES]):
            raise InputError(
                "--thousands must be a comma, point, space, apostrophe or underscore, and not the "
                f"decimal mark, not {thousands!r}."
            )
        return decimal or {".": ",", ",": "."}.get(thousands or "")

    def present(self, cells: pa.Array) -> pa.Array:
        """The cells trimmed, with null for each that means 'missing'."""
        cells = pc.utf8_trim_whitespace(cells)
        absent = pc.is_in(pc.ascii_lower(cells), _MISSING)
        if self.missing:
            absent = pc.or_(absent, pc.is_in(cells, pa.array([m.strip() for m in self.missing])))
        return pc.if_else(absent, None, cells)

    def read(self, cells: pa.Array, unit: str) -> tuple[pa.Array, pa.Array | None]:
        """The values of a column, and a mask of its stray cells if it has any."""
        values = None if unit else self._plain(cells)
        if values is None:
            cells = self.present(cells)
            values = None if unit else self._plain(cells)
        stray = None
        if values is None:
            values = self._spelled(_without_unit(cells, unit) if unit else cells)
            if values.null_count > cells.null_count:
                stray = pc.and_(cells.is_valid(), values.is_null())
        if self._sentinels:
            values = pc.if_else(pc.is_in(values, pa.array(self._sentinels)), None, values)
        return values, stray

    def _plain(self, cells: pa.Array) -> pa.Array | None:
        if self.decimal == ",":
            valid, offsets, data = cells.buffers()
            swapped = pa.py_buffer(data.to_pybytes().translate(bytes.maketrans(b",.", b".,")))
            cells = pa.Array.from_buffers(
                cells.type, len(cells), [valid, offsets, swapped], offset=cells.offset
            )
        return cast(cells, pa.float64())

    def _spelled(self, cells: pa.Array) -> pa.Array:
        """Values by the full grammar, with null for what does not follow it."""
        for digit, wide in zip("0123456789.,-+", "０１２３４５６７８９．，－＋", strict=True):
            if _holds(cells, wide):
                cells = pc.replace_substring(cells, wide, digit)
        cells = pc.if_else(pc.match_substring_regex(cells, self._pattern), cells, None)
        for mark in self._groups:
            if _holds(cells, mark):
                cells = pc.replace_substring(cells, mark, "")
        if (values := self._plain(cells)) is not None:
            return values
        for old, new in (("^[−(]([^)]*)\\)?$|^(.*)-$", "-\\1\\2"), ("[dD]", "e"), ("−", "-")):
            cells = pc.replace_substring_regex(cells, old, new)
        return self._plain(cells)

    @property
    def _groups(self) -> str:
        if self.thousands is None:
            return _SPACES + ("," if self.decimal == "." else ".")
        return _SPACES if self.thousands in _SPACES else self.thousands

    @cached_property
    def _pattern(self) -> str:
        group, mark = f"[{self._groups}]", re.escape(self.decimal)
        whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
        size = rf"(({whole})({mark}\d*)?|{mark}\d+)([eEdD][-+−]?\d+)?"
        return rf"^([-+−]?({size}|(?i:inf|infinity|nan))|\({size}\)|{size}-)$"

    @cached_property
    def _sentinels(self) -> list[float]:
        """The missing values that are numbers, so that -999 stands for -999.0 too."""
        values = Notation()._spelled(pa.array(self.missing, pa.string())) if self.missing else []
        return [value.as_py() for value in values if value.is_valid]


def is_plain(cells: pa.Array) -> bool:
    """Whether all cells are bare numbers, with either decimal mark."""
    return any(Notation(mark)._plain(cells) is not None for mark in ".,")


def number_like(cells: pa.Array) -> pa.Array:
    """A mask of the trimmed cells that are numbers in some notation, or nearly so."""
    like = pc.match_substring_regex(
        cells, _NUMBER_LIKE_ASCII if _bytes(cells).isascii() else _NUMBER_LIKE
    )
    if like.true_count:
        like = pc.and_not(like, pc.match_substring_regex(cells, _NO_NUMBER))
    return like.fill_null(False)


def codes(cells: pa.Array) -> int:
    """How many cells join digits and letters, or are ranges, as 12A, B7 and 18-24."""
    pattern = r"^(\d+(-\d|[A-Za-z])|[A-Za-z][A-Za-z./-]*\d|[A-Z][A-Z\d./]+ \d)[\w.-]*$"
    return int(pc.match_substring_regex(cells, pattern).true_count)


def has_points(cells: pa.Array) -> bool:
    """Whether the first few cells show decimal points beyond doubt, and all are plain numbers."""
    first = (cell or "" for cell in cells[:_PROBE].to_pylist())
    return any(map(_SURE_POINT.fullmatch, first)) and cast(cells, pa.float64()) is not None


def units(cells: pa.Array) -> Counter[str]:
    """How many of some numbers carry each unit or currency sign, or none."""
    marked = cells.filter(pc.match_substring_regex(cells, _UNIT))
    counts = Counter({"": len(cells) - len(marked)})
    if len(marked):
        found = pc.binary_join_element_wise(*pc.extract_regex(marked, _UNIT).flatten(), "")
        counts.update({row["values"]: row["counts"] for row in found.value_counts().to_pylist()})
    return counts


def has_mark(cells: pa.Array, kind: str) -> pa.Array:
    """A mask of the numbers whose points and commas are like those of `kind`."""
    if kind in (WHOLE, HUNDREDS):
        return pc.match_substring_regex(cells, rf"^\D*\d{'+' if kind == WHOLE else '{3}'}\D*$")
    mark, other = (r"\.", ",") if "." in kind else (",", r"\.")
    either = pc.match_substring_regex(cells, rf"^[^\d.,]*[1-9]\d{{0,2}}{mark}\d{{3}}[^\d.,]*$")
    if kind in (POINT_OR_THOUSANDS, COMMA_OR_THOUSANDS):
        return either
    decimal = rf"^[^{mark}]*{mark}\d[^.,]*$|^[^{mark}]*{other}\d+{other}\d{{3}}[^.,]*$"
    return pc.and_not(pc.match_substring_regex(cells, decimal), either)


def marks(cells: pa.Array) -> Counter[str]:
    """What some numbers tell of the decimal mark."""
    kinds = [POINT, POINT_OR_THOUSANDS] if _holds(cells, ".") else []
    if _holds(cells, ","):
        kinds = [POINT, POINT_OR_THOUSANDS, COMMA, COMMA_OR_THOUSANDS, WHOLE]
    elif kinds:
        kinds += [COMMA, HUNDREDS]  # the first as in 1.234.567
    return Counter({kind: has_mark(cells, kind).true_count for kind in kinds})


def _holds(cells: pa.Array, mark: str) -> bool:
    """Whether any cell may hold a mark. This is much faster than asking each."""
    return mark.encode() in _bytes(cells)


def _bytes(cells: pa.Array) -> bytes:
    return bytes(cells.buffers()[2].to_pybytes()) if len(cells) else b""


def _without_unit(cells: pa.Array, unit: str) -> pa.Array:
    """The cells that carry the unit, without it. The others become null."""
    sign = rf"\p{{Zs}}?\Q{unit}\E\p{{Zs}}?"
    bare = pc.replace_substring_regex(cells, rf"^([-+−(]?){sign}|{sign}(\)?)$", r"\1\2")
    return pc.if_else(pc.equal(bare, cells), None, bare)
