"""The result of a fit, and its stored form."""

import json
import os
import re
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np

from mvce.arrays import Floats
from mvce.ellipsoid import Ellipsoid, views
from mvce.errors import InputError
from mvce.linalg.geometry import is_bounded
from mvce.linalg.metric import Metric
from mvce.result_schema import Damage, checked

FORMAT = 1
_REMEDY = "Give a file that `mvce fit --out` or `mvce run` wrote."
_PREAMBLE = b" \t\r\n\x00\xef\xbb\xbf\xfe\xff"  # blanks and byte-order marks, in any UTF


class SupportRow(TypedDict):
    """A row on the boundary, with its weight in the D-optimal design."""

    file: str | None  # an absolute path or a URL; None for data in memory
    row: int  # counted from 0 in that file
    weight: float


class SampleMetrics(TypedDict):
    """How good the sample was before repair. A gap is None if the sample missed a dimension."""

    rows: int
    gap: float | None  # g(final) − g(the sample's optimum)
    epsilon: NotRequired[float]  # the leverage left outside the sample, by the scores used
    initial_gap: NotRequired[float | None]  # g(final) − g(equal weights on the sample)
    initial_gap_bound: NotRequired[float | None]  # d·log(s/(1 − ε)); None where ε ≥ 1
    outside: NotRequired[int]  # rows seen outside the sample's ellipsoid
    outside_exact: NotRequired[bool]  # False if that counts only the rows in memory: a floor


class Work(TypedDict):
    """What the run cost."""

    rows_read: int  # every row decoded from the source, each time
    rounds: int
    iterations: NotRequired[int]  # of the solver
    kernel: NotRequired[str]  # "avx2" or "portable" if it was compiled, and else "numpy"
    seconds: dict[str, float]  # by stage
    cached: list[str]  # the stages that came from the cache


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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
    reason: str | None = None  # why the status is not "optimal"
    rows_trimmed: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    dominant: Dominant | None = None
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
        return Ellipsoid(
            center=self.center,
            transform=self.transform,
            flat=self.flat,
            columns=tuple(self.columns),
        )

    def to_json(self) -> str:
        """The result as JSON text, which `mvce.load` reads back exactly."""
        document = {item.name: getattr(self, item.name) for item in fields(self)}
        return json.dumps(document, default=np.ndarray.tolist, allow_nan=False)

    def __repr__(self) -> str:
        return str(views().describe(self))

    def _repr_html_(self) -> str:
        return str(views().result_html(self))


def from_json(text: str | bytes, name: str) -> Result:
    """The result in some JSON text, which `name` identifies in errors.

    Fields that a later version has added are passed over. Those that are known must be sound.
    """
    document = _parsed(text, name)
    if (version := document["format"]) > FORMAT:
        raise InputError(
            f"{name} has format {version}, and this mvce reads up to {FORMAT}. Upgrade mvce."
        )
    try:
        values = checked(document, Result)
        _check_sense(values)
    except Damage as why:
        raise InputError(f"{name} is damaged: {why}. {_REMEDY}") from None
    return Result(**values)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result from its JSON file, or from the text that `to_json` gives.

    Raises:
        InputError: if the file is missing, damaged, or from a later version with a new format.

    Example:
        >>> mvce.load(mvce.fit([[1], [3]]).to_json()).center.tolist()
        [2.0]
    """
    if isinstance(path, str) and re.match(r'\s*\{\s*"', path):
        return from_json(path, "The text")
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:  # noqa: PTH111 - Path's raises on ~name
            text = file.read(4096)
            # A data file, given by mistake, may be larger than memory.
            if len(text) < 4096 or text.lstrip(_PREAMBLE)[:1] in b"{":
                text += file.read()
    except OSError as why:
        raise InputError(f"Cannot read {path}: {why.strerror}. Check the path.") from None
    return from_json(text, str(path))


def _parsed(text: str | bytes, name: str) -> dict[str, Any]:
    """Given bytes, `json` detects UTF-8, 16 and 32, with or without a byte-order mark."""
    try:
        document = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except json.JSONDecodeError as why:
        place = f"line {why.lineno}, column {why.colno}"
        cause = f"its JSON is cut short or broken at {place}" if why.pos else "it is not JSON"
        cause = cause if why.doc.strip() else "it is empty"
    except UnicodeDecodeError:
        cause = "it is not text in UTF-8 or UTF-16"
    except (ValueError, RecursionError):
        cause = "its JSON cannot be read"
    else:
        version = document.get("format") if isinstance(document, dict) else None
        if isinstance(version, int | float) and not isinstance(version, bool) and version >= 1:
            return dict(document)
        cause = "it states no format number"
    raise InputError(f"{name} is not an mvce result: {cause}. {_REMEDY}")


def _check_sense(values: dict[str, Any]) -> None:
    """Check what types cannot, and give the arrays their shapes, which empty ones have lost."""
    d, r = len(values["columns"]), values["rank"]
    if not 0 < len(set(values["columns"])) == d:
        raise Damage("columns must name at least one column, and each once")
    if r > d:
        raise Damage(f"rank is {r}, and there are {d} columns")
    for key, shape in ("center", (d,)), ("transform", (r, d)), ("flat", (d - r, d)):
        if values[key].shape != shape and not (values[key].shape == (0,) == shape[:1]):
            raise Damage(f"{key} has shape {values[key].shape}, and must have {shape}")
        values[key] = values[key].reshape(shape)
    if not is_bounded(Metric(values["center"], values["transform"], values["flat"])):
        raise Damage("transform and flat do not describe a bounded ellipsoid")
    if values["gap_bound"] < 0 or any(row["weight"] < 0 for row in values["support"]):
        raise Damage("gap_bound and the support's weights cannot be negative")
    if values["centered"] and values["center"].any():
        raise Damage("it is centered, and its center is not the origin")
    if preview := values.get("preview"):
        for key, width in ("rows", d), ("support", d), ("leverage", 2):
            if any(len(row) != width for row in preview[key]):
                raise Damage(f"each row of preview.{key} must have {width} values")
