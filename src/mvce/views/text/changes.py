"""How a version differs from the one before, in words."""

import math
from typing import Any

from mvce.results.groups import column_of, keys_of, only_fit, whole_drift
from mvce.results.version import Drift, Version
from mvce.views import words
from mvce.views.words import count

_UNSEEN = 5e-5  # a smaller relative change would print as none


def size(change: Drift | None) -> float:
    """The largest relative change, or 0 if it would print as none.

    Without a volume ratio, the columns or the rank changed.
    """
    if not change:
        return 0.0
    if not (ratio := change["volume_ratio"]):
        return math.inf
    most = max(ratio - 1, 1 / ratio - 1, change["center_shift"] or 0, (change["stretch"] or 1) - 1)
    return most if most >= _UNSEEN else 0.0


def changed(result: Version) -> list[tuple[dict[str, Any] | None, Drift]]:
    """The key and the drift of each group whose ellipsoid changed, the most changed first."""
    pairs = zip(column_of(result, "key"), column_of(result, "drift"), strict=True)
    return sorted((pair for pair in pairs if size(pair[1])), key=lambda pair: -size(pair[1]))


def drift(result: Version, newly_held: int = 0) -> str:
    """All that changed, in a sentence or two; nothing for a first version."""
    if not result.drift:
        return ""
    parts = _of_one(one.drift) if (one := only_fit(result)) and one.drift else _of_groups(result)
    note = words.plain(result.drift.get("note", ""))
    text = "; ".join([*parts, new_rows(result, newly_held)])
    return f"since version {result.drift['previous']}: {text}. {note}".rstrip()


def briefly(change: Drift) -> str:
    """'volume +3% along flow'. The words "due to" are kept for incidents."""
    ratio, columns = change["volume_ratio"], change["stretch_columns"]
    text = "its dimensions changed" if ratio is None else f"volume {words.change(ratio)}"
    return text + (f" along {words.names(columns, 3)}" if columns else "")


def new_rows(result: Version, newly_held: int = 0) -> str:
    """The drift counts no held row, so where rows are held it says that these joined the fit."""
    if not result.drift:
        return ""
    rows, outside = result.drift["new_rows"], result.drift["new_rows_outside"]
    text, measured = count(rows, "new row"), rows and outside is not None
    if not (result.rows_held or newly_held):
        return f"{outside:,} of {text} lay outside" if measured else text
    text += " joined the fit" + (f", of which {outside:,} lay outside it" if measured else "")
    return f"{count(newly_held, 'row')} newly held; {text}" if newly_held else text


def _of_one(change: Drift) -> list[str]:
    parts = []
    if (ratio := change["volume_ratio"]) is not None:
        parts.append(f"volume {words.change(ratio)}")
    if (shift := change["center_shift"]) is not None and shift >= _UNSEEN:
        parts.append(f"centre moved {words.number(shift, 2)} radii")
    along = f" along {words.names(change['stretch_columns'])}" if change["stretch_columns"] else ""
    if (stretch := change["stretch"]) is not None and stretch >= 1 + _UNSEEN:
        parts.append(f"stretched {words.stretch(stretch)}{along}")
    elif along:
        parts.append(f"stretched{along}")
    return parts


def _of_groups(groups: Version) -> list[str]:
    parts = []
    if groups.drift and "note" not in groups.drift:
        parts.append(f"{len(changed(groups)):,} of {count(len(keys_of(groups)), 'group')} changed")
    return [*parts, *turnover(groups)]


def turnover(groups: Version) -> list[str]:
    """The groups that came and went."""
    parts, whole = [], whole_drift(groups)
    if whole and (new := whole["groups_new"]):
        parts.append(count(new, "new group"))
    if whole and (gone := whole["groups_gone"]):
        listed = words.some([words.group(key) for key in gone], 3, "; ")
        parts.append(f"{count(len(gone), 'group')} gone ({listed})")
    return parts
