"""Numbers and names as people read them. Our own text is ASCII, which every terminal can show."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import datetime

# Controls, lone surrogates and line separators, and the marks that reverse the text after them.
_UNSAFE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def plain(text: object) -> str:
    """Users' text, with whatever could steer a terminal or reorder a line spelled out."""
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in _UNSAFE_CATEGORIES
        or unicodedata.bidirectional(char) in _REORDERING
        else char
        for char in str(text)
    )


def name(column: str, most: int = 60) -> str:
    """A column's name, quoted where a list would hide its ends, and cut in the middle if long."""
    text = plain(column)
    if len(text) > most:
        half = (most - 3) // 2
        text = f"{text[:half]}...{text[-half:]}"
    return f'"{text}"' if not text or "," in text or text != text.strip() else text


def some(items: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    """The first of a list, and a count of the rest."""
    if len(items) <= most + 1:
        return separator.join(items)
    return f"{separator.join(items[:most])} and {len(items) - most:,} more"


def names(columns: Sequence[str], most: int = 6) -> str:
    return some([name(column) for column in columns], most)


def group(key: Mapping[str, object] | None, *, bare: bool = False) -> str:
    """'unit 7'. Unless `bare`, a value that is no word follows its column's name: 'line 3'."""
    parts = []
    for column, value in (key or {}).items():
        speaks = isinstance(value, str) and any(map(str.isalpha, value)) and value != "null"
        parts.append(label(value) if bare or speaks else f"{name(column, 30)} {label(value)}")
    return ", ".join(parts)


def label(value: object) -> str:
    """A value of --by, --time or --id."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return '"null"' if value == "null" else name(str(value))


def count(amount: float, noun: str) -> str:
    """'1 row' or '2,000 rows'."""
    return f"{amount:,.0f} {noun}{'' if amount == 1 else 's'}"


def brief_count(amount: float) -> str:
    """'950', '12.3k' or '4.5M'."""
    for size, unit in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if amount >= 0.9995 * size:
            return f"{amount / size:.3g}{unit}"
    return f"{amount:.0f}"


def number(value: float, digits: int = 4) -> str:
    """To some significant digits, with an exponent only where it saves space."""
    if not math.isfinite(value) or value == 0:
        return f"{abs(value) if value == 0 else value:g}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if -4 <= exponent < max(7, digits):
        text = f"{value:,.{max(0, digits - 1 - exponent)}f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    mantissa = f"{value:.{digits - 1}e}".partition("e")[0]
    return f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"


def number_near(value: float, scale: float, digits: int = 4) -> str:
    """With enough digits to tell it from a value `scale` away, however far it is from zero."""
    if not value or not scale:
        return number(value, 15)
    extra = math.floor(math.log10(abs(value))) - math.floor(math.log10(scale))
    return number(value, min(17, digits + extra)) if digits + extra > 0 else "0"


def distance(value: float) -> str:
    """With enough digits to tell it from the boundary, which is at 1."""
    return number_near(value, abs(value - 1), 3)


def from_log(log: float) -> str:
    """exp(log), even where a float would overflow or vanish."""
    if abs(log) < 700:
        return number(math.exp(log))
    exponent, fraction = divmod(log / math.log(10), 1)
    mantissa = round(10**fraction, 3)
    return f"1e{exponent + 1:.0f}" if mantissa == 10 else f"{mantissa:g}e{exponent:.0f}"


def percent(share: float) -> str:
    """A share to two digits, which never passes for all when it is not."""
    return "over 99%" if 0.995 <= share < 1 else f"{number(100 * share, 2)}%"


def excess(gap: float) -> str:
    """How far a proven gap lets the volume exceed the smallest. A bound is rounded up."""
    if gap > 2 * math.log(2):
        return f"{from_log(gap / 2 + 5e-4)} times"
    share = max(100 * math.expm1(gap / 2), 1e-6)
    places = 1 - math.floor(math.log10(share))
    bound = math.ceil(share * 10**places - 1e-9) / 10**places
    return f"{bound:.7f}".rstrip("0").rstrip(".") + "%"


def within(gap: float) -> str:
    """'within 0.1% of the smallest', or 'at most 30 times the smallest'."""
    bound = excess(gap)
    return f"within {bound} of the smallest" if "%" in bound else f"at most {bound} the smallest"


def moment(stamp: str) -> str:
    """An ISO time to the minute, with its zone."""
    try:
        return datetime.fromisoformat(stamp).strftime("%Y-%m-%d %H:%M %Z").strip()
    except ValueError:
        return plain(stamp)


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms" if seconds >= 0.001 else "<1 ms"
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def change(ratio: float) -> str:
    """'+3.2%' for a small change, and '40 times larger' or '40 times smaller' for a large one."""
    if abs(ratio - 1) < 5e-5:
        return "unchanged"
    if 0.1 < ratio < 2:
        return f"{'+' if ratio > 1 else '-'}{number(100 * abs(ratio - 1), 2)}%"
    if ratio > 1:
        return f"{number(ratio, 3)} times larger"
    return f"{number(1 / ratio, 3)} times smaller" if ratio > 1e-300 else "vastly smaller"


def stretch(factor: float) -> str:
    """'3.2%' or '40 times', for a factor of at least 1."""
    return f"{number(100 * (factor - 1), 2)}%" if factor < 2 else f"{number(factor, 3)} times"


def are(amount: int) -> str:
    return "is" if amount == 1 else "are"
