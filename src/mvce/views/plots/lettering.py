"""Columns' names on plots: as they are written, never as formulas, and in a font that has them."""

from functools import lru_cache
from typing import Any

from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

from mvce.views import words


def label(column: str, most: int = 40) -> tuple[str, dict[str, Any]]:
    """The text and the keywords for `set_xlabel` and its kin."""
    text = words.name(column, most)
    style: dict[str, Any] = {"parse_math": False, "usetex": False}
    usual = FontProperties()
    font, extra = findfont(usual), {}
    for char in dict.fromkeys(text):
        if not get_font(font).get_char_index(ord(char)):
            extra[char] = _family_with(char)
    if families := [family for family in dict.fromkeys(extra.values()) if family]:
        style["fontfamily"] = [*usual.get_family(), *families]
    # A letter that no installed font has is spelled out, which says more than an empty box.
    spelled = {ord(char): ascii(char)[1:-1] for char, family in extra.items() if not family}
    return text.translate(spelled), style


@lru_cache(maxsize=1024)
def _family_with(char: str) -> str | None:
    for entry in sorted(fontManager.ttflist, key=lambda entry: entry.name):
        if entry.style != "normal" or entry.weight != 400 or entry.name.startswith("Last Resort"):
            continue
        try:
            if get_font(entry.fname).get_char_index(ord(char)):
                return entry.name
        except (OSError, RuntimeError):  # removed or broken since Matplotlib listed it
            continue
    return None
