"""What a design's model does not hold: the columns that it does not use, and aliased terms."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from mvce.base.errors import InputError
from mvce.numerics.linalg.metric import Metric
from mvce.scan.dataset import Dataset
from mvce.sources.schema import choice
from mvce.sources.transforms.terms import Model
from mvce.views import words

if TYPE_CHECKING:
    import pyarrow as pa

_UNNAMED = "not in --columns"
_FLAGS = {
    **dict.fromkeys([choice.TEXT, choice.BOOLEAN, choice.PARTITION], "--factors"),
    **dict.fromkeys([choice.TIME, choice.INDEX, choice.NUMBER, choice.LIST], "--columns"),
    "excluded": "--exclude",
}
_INVOLVED = 1e-5  # a term's share in a dependence, below which that is rounding
_NAMES_SHOWN = 60


class LeftOut(TypedDict):
    """Why a column is no part of the model, and the flag that decides it, if one can."""

    reason: str
    flag: str | None


def left_out(source: Dataset, model: Model, rows: "pa.Table | None") -> dict[str, LeftOut]:
    """The other columns. With --columns the source lists none, and some whole rows show them."""
    found = _by_default(source)
    if rows is not None:
        from mvce.sources.schema.layout import kinds_of, layout_of

        kinds = kinds_of([layout_of(rows.schema, [])])
        used = {choice.column_of(name, kinds) for name in model.columns}
        for name, kind in kinds.items():
            if name not in used:
                found.setdefault(name, LeftOut(reason=_UNNAMED, flag=_FLAGS.get(kind)))
    return {name: why for name, why in found.items() if name not in model.levels}


def advice(columns: Mapping[str, LeftOut]) -> list[str]:
    """A line for each kind of column that was left out."""
    alike = defaultdict(list)
    for name, why in columns.items():
        alike[why["reason"], why["flag"]].append(name)
    remedies = {None: "", "--exclude": ": to use, take out of --exclude"}
    return [
        f"{words.names(names, _NAMES_SHOWN)} ({reason})"
        + remedies.get(flag, f": to use, name in {flag}")
        for (reason, flag), names in alike.items()
    ]


def nothing_to_model(source: Dataset) -> InputError:
    """The error for candidates with neither a numeric column nor a factor."""
    others = "; ".join(advice(_by_default(source))) or "Check --columns and --exclude"
    return InputError(f"{source.label} has no numeric column with values to model. {others}.")


def _by_default(source: Dataset) -> dict[str, LeftOut]:
    return {
        name: LeftOut(reason=why, flag=_FLAGS.get(why)) for name, why in source.left_out.items()
    }


def dropped_terms(ellipsoid: Metric) -> list[int]:
    """The terms that the earlier ones determine: one for each direction across the flat."""
    if not len(ellipsoid.flat):
        return []
    widths = ellipsoid.half_widths[:, None]
    axes = np.linalg.svd(ellipsoid.span / np.where(widths > 0, widths, 1))[0]
    across, dropped = axes[:, ellipsoid.rank :], []  # the dependences, with all terms on one scale
    for _ in ellipsoid.flat:
        shares = np.linalg.norm(across, axis=1)
        dropped.append(last := int(np.flatnonzero(shares > _INVOLVED)[-1]))
        across = across - np.outer(across @ across[last], across[last]) / shares[last] ** 2
    return sorted(dropped)
