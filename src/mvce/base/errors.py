"""What can go wrong, sorted by whether trying again can help."""

from collections.abc import Iterable
from difflib import get_close_matches


class MvceError(Exception):
    """A failure whose message says what happened and what to do next."""


class InputError(MvceError, ValueError):
    """The data or an option is wrong. No retry can mend it, and the command exits with 2."""


class TransientError(MvceError):
    """A fault that may pass, such as a dropped connection. The stage is worth retrying."""


class SourceChanged(MvceError):
    """A file changed after it was listed. The run must start over from the listing."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or nothing."""
    folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def first_few(words: Iterable[str], most: int = 8) -> str:
    """The first few words as a list in a sentence."""
    every = list(words)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest
