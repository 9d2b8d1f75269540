"""The result of a fit, and its stored form."""

import json
import math
import os
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np

from mvce.arrays import Floats
from mvce.ellipsoid import Ellipsoid
from mvce.errors import InputError

FORMAT = 1


class SupportRow(TypedDict):
    """A row on the boundary, with its weight in the D-optimal design."""

    file: str | None  # an absolute path or a URL; None for data in memory
    row: int  # counted from 0 in that file
    weight: float


class SampleMetrics(TypedDict):
    """How good the sample was before repair. A gap is None if the sample missed a dimension."""

    rows: int
    gap: float | None  # g(final) − g(the sample's optimum)
    epsilon: float  # the leverage left outside the sample, by the scores that were used
    initial_gap: float | None  # g(final) − g(equal weights on the sample)
    initial_gap_bound: float | None  # d·log(s/(1 − ε)); None where ε ≥ 1
    outside: int  # rows seen outside the sample's ellipsoid
    outside_exact: bool  # False if that counts only the rows held in memory, and so is a floor


class Work(TypedDict):
    """What the run cost."""

    rows_read: int  # every row decoded from the source, each time
    rounds: int
    seconds: dict[str, float]  # by stage
    cached: list[str]  # the stages that came from the cache


class Preview(TypedDict):
    """Enough of the data to draw it. Rows are offsets from the centre, to 7 digits."""

    rows: list[list[float]]  # some rows from all over the dataset
    support: list[list[float]]  # the first rows of the support
    leverage: list[list[float]]  # [rank, score] pairs along the sorted scores


class Drift(TypedDict):
    """A version against the one before."""

    previous: int
    volume_ratio: float | None
    center_shift: float | None  # in radii of the previous ellipsoid
    stretch: float | None  # the largest factor by which a direction grew
    stretch_columns: list[str]
    new_rows: int
    new_rows_outside: int | None
    note: NotRequired[str]  # why a figure is missing


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An ellipsoid that covers every row, with a proof of how close to the smallest it is.

    The fields are those of the stored JSON, which docs/formats.md describes.
    """

    format: int
    status: Literal["optimal", "covering"]
    columns: list[str]
    centered: bool
    rank: int
    center: Floats
    transform: Floats
    flat: Floats
    log_volume: float
    gap_bound: float
    rows: int
    rows_skipped: int
    support: list[SupportRow]
    sample: SampleMetrics
    work: Work
    rows_trimmed: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    dominant: dict[str, float] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    dataset: str | None = None
    version: int | None = None
    finished_at: str | None = None
    drift: Drift | None = None
    preview: Preview | None = None

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        """The ellipsoid, with its geometry."""
        return Ellipsoid(self.center, self.transform, self.flat, tuple(self.columns))

    @property
    def excess(self) -> float:
        """The share by which the volume may exceed the smallest: exp(gap_bound / 2) − 1."""
        return math.expm1(self.gap_bound / 2) if self.gap_bound < 1400 else math.inf

    def to_json(self) -> str:
        """The result as JSON text, which `mvce.load` reads back exactly."""
        document = {item.name: getattr(self, item.name) for item in fields(self)}
        return json.dumps(document, default=np.ndarray.tolist, allow_nan=False)

    def __repr__(self) -> str:
        from mvce.views.summary import describe

        return describe(self)

    def _repr_html_(self) -> str:
        from mvce.views.notebook import result_html

        return result_html(self)


def from_json(text: str | bytes, name: str) -> Result:
    """The result in some JSON text, which `name` identifies in errors."""
    remedy = "Give a file that `mvce fit --out` or `mvce run` wrote."
    try:
        document = json.loads(text)
        version = int(document["format"])
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{name} is not an mvce result, or is cut short. {remedy}") from None
    if version > FORMAT:
        raise InputError(
            f"{name} has format {version}, and this mvce reads up to {FORMAT}. Upgrade mvce."
        )
    try:
        values = {
            item.name: document[item.name]
            for item in fields(Result)
            if item.name in document or item.default is item.default_factory is MISSING
        }
        d, r = len(values["columns"]), values["rank"]
        for key, shape in ("center", (d,)), ("transform", (r, d)), ("flat", (d - r, d)):
            values[key] = np.array(values[key], dtype=float).reshape(shape)
            if not np.isfinite(values[key]).all():
                raise ValueError(f"{key} is not finite")
    except (ValueError, TypeError, KeyError) as why:
        cause = f"it has no {why}" if isinstance(why, KeyError) else why
        raise InputError(f"{name} is damaged: {cause}. {remedy}") from None
    return Result(**values)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result from a JSON file."""
    try:
        return from_json(Path(path).read_bytes(), str(path))
    except OSError as why:
        raise InputError(f"Cannot read {path}: {why.strerror}. Check the path.") from None
