"""The result of a fit, and its stored form."""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import chain, compress
from operator import itemgetter
from typing import Any, NotRequired, TypedDict

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.numerics.batch.stacks import conditions, stacked
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.schema import Damage, checked
from mvce.results.version import Drift, Version, as_json, stated

FORMAT = 1


class SupportRow(TypedDict):
    """A row on the boundary, with its weight in the D-optimal design."""

    file: str | None  # an absolute path or a URL; None for data in memory
    row: int  # counted from 0 in that file
    weight: float
    id: NotRequired[dict[str, Any]]  # its values of --by, --time and --id


class SampleMetrics(TypedDict):
    """How good the sample was before repair. A gap is None if the sample missed a dimension."""

    rows: int
    gap: float | None  # g(final) − g(the sample's optimum)
    epsilon: NotRequired[float]  # the leverage left outside the sample, by the scores used
    initial_gap: NotRequired[float | None]  # g(final) − g(equal weights on the sample)
    initial_gap_bound: NotRequired[float | None]  # d·log(s/(1 − ε)); None where ε ≥ 1
    outside: NotRequired[int]  # rows seen outside the sample's ellipsoid
    outside_exact: NotRequired[bool]  # False if that counts only the rows in memory: a floor


class Preview(TypedDict):
    """Enough of the data to draw it. Rows are offsets from the centre, to 7 digits."""

    rows: list[list[float]]  # some rows from all over the dataset
    support: list[list[float]]  # the first rows of the support
    leverage: list[list[float]]  # [rank, score] pairs along the sorted scores
    cut: NotRequired[int]  # how many rows the sample took from the top of the scores


class Dominant(TypedDict):
    """A few far rows that account for most of the volume."""

    rows: int
    rows_exact: bool  # False if copies of them went uncounted: a floor
    volume_ratio: float  # an estimate of the volume with them over that without


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Version):
    """An ellipsoid that covers every row, with a proof of how close to the smallest it is.

    The fields are those of the stored JSON, which docs/formats.md describes.
    """

    rank: int
    center: Floats
    transform: Floats
    flat: Floats
    log_volume: float
    support: list[SupportRow]
    sample: SampleMetrics
    reason: str | None = None  # why the status is not "optimal"
    dominant: Dominant | None = None
    drift: Drift | None = None
    preview: Preview | None = None
    key: dict[str, Any] | None = None  # of its group, by column
    alarm_at: float | None = None
    guard_at: float | None = None  # the guard's own limit, under --alarm-at P%
    learning: bool = False  # whether it has too few rows for the guard to judge the next ones

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        """The ellipsoid, with its geometry."""
        missing, kinds = self.options.get("missing_value"), self.source.get("kinds")
        return Ellipsoid(
            center=self.center,
            transform=self.transform,
            flat=self.flat,
            columns=tuple(self.columns),
            _reading=(missing or (), kinds if isinstance(kinds, dict) else {}),
        )

    def to_json(self) -> str:
        """The result as JSON text, which `mvce.load` reads back exactly."""
        return as_json(stated(self, (item.name for item in fields(self))))


def result_from(document: Any, where: str = "") -> Result:
    """The result in some parsed JSON. Raises `Damage`."""
    values = checked(document, Result, where)
    columns = {name: [value] for name, value in values.items()}
    check_sense(columns)
    return Result(**{name: column[0] for name, column in columns.items()})


def check_sense(results: dict[str, list[Any]]) -> None:
    """Check what types cannot, in some results by field, and shape the arrays that are empty."""
    for place, (names, r) in enumerate(zip(results["columns"], results["rank"], strict=True)):
        if not 0 < len(set(names)) == (d := len(names)):
            raise Damage("columns must name at least one column, and each once")
        if d != len(results["columns"][0]):
            raise Damage("its groups have different columns")
        if r > d:
            raise Damage(f"rank is {r}, and there are {d} columns")
        for key, shape in ("center", (d,)), ("transform", (r, d)), ("flat", (d - r, d)):
            if (array := results[key][place]).shape != shape:
                if not array.shape == (0,) == shape[:1]:
                    raise Damage(f"{key} has shape {array.shape}, and must have {shape}")
                results[key][place] = array.reshape(shape)
    matrices = stacked(results["transform"], results["flat"])
    if not _are_bounded(matrices, np.array(results["rank"])):
        raise Damage("transform and flat do not describe a bounded ellipsoid")
    weights = map(itemgetter("weight"), chain.from_iterable(results["support"]))
    if min(results["gap_bound"]) < 0 or min(weights, default=0) < 0:
        raise Damage("gap_bound and the support's weights cannot be negative")
    if any(center.any() for center in compress(results["center"], results["centered"])):
        raise Damage("it is centered, and its center is not the origin")
    for preview in filter(None, results.get("preview", ())):
        for key, width in ("rows", d), ("support", d), ("leverage", 2):
            if any(len(row) != width for row in preview[key]):
                raise Damage(f"each row of preview.{key} must have {width} values")


def _are_bounded(matrices: Floats, ranks: Ints) -> bool:
    """Whether each T above F can be inverted with some digits to spare."""
    with np.errstate(all="ignore"):
        try:
            return bool((conditions(matrices, ranks) < 1e15).all())
        except np.linalg.LinAlgError:
            return False
