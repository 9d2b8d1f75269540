"""A model's terms as a dataset: levels of factors, products and squares, made a tile at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import chain, combinations, islice, product
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.base.errors import InputError
from mvce.base.options import Options, sentinels
from mvce.scan.budget import MAX_DIMS, Budget
from mvce.scan.dataset import Dataset, Wrapper, tile_rows

if TYPE_CHECKING:
    import pyarrow as pa

ModelName = Literal["linear", "interactions", "quadratic"]


class FixedSum(NamedTuple):
    """Columns that would have a constant sum if they had not been rounded."""

    signs: Floats  # 1, -1 or 0 for each column
    total: float
    slack: float  # the most by which rounding can miss it

    def mended(self, values: Floats) -> Floats:
        """Each value takes its share of the row's error, so that 0.333 is a third and 0 stays 0."""
        excess, sizes = self.signs @ values - self.total, abs(self.signs) @ abs(values)
        rounded = (abs(excess) <= self.slack) & (sizes > 0)
        scale = np.divide(excess, sizes, out=np.zeros(len(sizes)), where=rounded)
        return values - self.signs[:, None] * abs(values) * scale


@dataclass(frozen=True, eq=False)
class Model:
    """How terms are made from numeric columns and factors."""

    name: ModelName
    columns: tuple[str, ...]
    origin: Floats  # of the columns
    levels: Mapping[str, Sequence[str]]  # by factor
    centered: bool
    sums: Sequence[FixedSum] = ()

    @cached_property
    def variables(self) -> list[str]:
        """The columns, then an indicator for each level."""
        levels = (f"{factor}[{level}]" for factor, some in self.levels.items() for level in some)
        return [*self.columns, *levels]

    def terms(self) -> Iterator[tuple[int, ...]]:
        """The variables whose product each term is. The intercept stands for first levels."""
        at = numeric = len(self.columns)
        effects = [range(j, j + 1) for j in range(numeric)]
        for levels in self.levels.values():
            effects.append(range(at + 1, at := at + len(levels)))
        main = list(chain(*effects))
        if self.centered and self.levels:
            main.insert(numeric, numeric)
        yield from zip(main, strict=True)
        if self.name != "linear":
            yield from chain.from_iterable(product(*pair) for pair in combinations(effects, 2))
        if self.name == "quadratic":
            yield from ((j, j) for j in range(numeric))

    def names(self) -> list[str]:
        """Such as `heat`, `catalyst[B]`, `heat*hours` and `heat^2`."""
        parts = ([self.variables[j] for j in term] for term in self.terms())
        return [f"{p[0]}^2" if p[1:] == p[:1] else "*".join(p) for p in parts]


def model_of(
    name: ModelName,
    columns: Sequence[str],
    factors: Sequence[str],
    datasets: Sequence[Dataset],
    options: Options,
) -> Model:
    """The model over some datasets, whose factors are read once for their levels."""
    budget = Budget(options.memory, len(columns)).per_thread
    origin: Floats = np.zeros(len(columns))
    if columns and name != "linear" and not options.centered:
        origin = _origin(datasets[0], budget)
    model = Model(
        name, tuple(columns), origin, _levels(datasets, factors, options), options.centered
    )
    if not any(model.terms()):
        raise InputError(
            f"{datasets[0].label} has nothing to model, as each factor has one level. "
            "Check --factors, --columns and --where."
        )
    if any(islice(model.terms(), MAX_DIMS, None)):
        raise InputError(
            f"The model has more than {MAX_DIMS:,} terms, which is the limit. "
            "Choose a simpler --model, or fewer --columns or --factors."
        )
    return model


class Terms(Wrapper):
    """The terms of another dataset's rows. A row that lacks a value or a level is incomplete."""

    def __init__(self, source: Dataset, model: Model) -> None:
        super().__init__(source)
        self.model, self._terms, self.columns = model, list(model.terms()), tuple(model.names())
        self.left_out, self.origin = {}, {}  # those describe the source's columns
        self.blocks = [block._replace(key="") for block in source.blocks]

    def alters(self, block: int) -> bool:
        return True

    def read(self, block: int, budget: int, head: int | None = None) -> Iterator[Floats]:
        model = self.model
        parts: Iterator[tuple[Floats, Floats]]
        if not model.levels:
            parts = ((tile, tile[:0]) for tile in self.whole.read(block, budget, head))
        elif not model.columns:
            parts = ((codes[:0], codes) for codes in self._codes(block, budget, head))
        else:
            tiles = self.whole.read(block, budget // 2, head)
            parts = _in_step(tiles, self._codes(block, budget // 2, head))
        step = tile_rows(len(model.variables) + len(self.columns))
        for values, codes in parts:
            for at in range(0, values.shape[1], step):
                yield self._made(values[:, at : at + step], codes[:, at : at + step])

    def _codes(self, block: int, budget: int, head: int | None) -> Iterator[Floats]:
        """Each row's place among each factor's levels, or NaN."""
        levels = self.model.levels.values()
        places = [{level: at for at, level in enumerate(some)} for some in levels]
        for batch in self.whole.read_labels(block, list(self.model.levels), budget, head):
            yield np.array(
                [
                    np.array([place.get(text, np.nan) for text in texts], float)[which]
                    for place, (texts, which) in zip(
                        places, map(_encoded, batch.columns), strict=True
                    )
                ]
            )

    def _made(self, values: Floats, codes: Floats) -> Floats:
        levels = zip(codes, self.model.levels.values(), strict=True)
        indicators = [code == np.arange(len(some))[:, None] for code, some in levels]
        tile = np.empty((len(self._terms), values.shape[1]))
        with np.errstate(over="ignore", invalid="ignore"):
            for fixed in self.model.sums:
                values = fixed.mended(values)
            variables = np.vstack([values - self.model.origin[:, None], *indicators])
            for row, term in zip(tile, self._terms, strict=True):
                np.multiply(variables[term[0]], variables[term[1]] if term[1:] else 1, out=row)
        tile += 0.0  # a product may be -0, which would not pass for a copy of 0
        tile[:, np.isnan(codes).any(axis=0)] = np.nan
        return tile


def _in_step(tiles: Iterable[Floats], others: Iterator[Floats]) -> Iterator[tuple[Floats, Floats]]:
    """The same rows of two streams, which are cut at different places."""
    other: Floats = np.empty((0, 0))
    for tile in tiles:
        while tile.shape[1]:
            if not other.shape[1]:
                other = next(others)
            rows = min(tile.shape[1], other.shape[1])
            yield tile[:, :rows], other[:, :rows]
            tile, other = tile[:, rows:], other[:, rows:]


def _origin(dataset: Dataset, budget: int) -> Floats:
    """A typical value of each column. About a distant zero, a square would round to a line.

    With an intercept the shift changes no design. It is one of the values, so that the square of a
    two-level column is exactly a multiple of it.
    """
    for block in range(len(dataset.blocks)):
        for tile in dataset.read(block, budget):
            if (complete := tile[:, np.isfinite(tile).all(axis=0)]).size:
                return np.quantile(complete, 0.5, axis=1, method="lower").astype(float)
    return np.zeros(len(dataset.columns))


def _levels(
    datasets: Sequence[Dataset], factors: Sequence[str], options: Options
) -> dict[str, list[str]]:
    found: dict[str, set[str]] = {factor: set() for factor in factors}
    missing = {"", *options.missing_value, *map(_text, sentinels(options))}
    budget = Budget(options.memory, len(factors)).reading
    for dataset in datasets if factors else ():
        blocks = (dataset.read_labels(at, factors, budget) for at in range(len(dataset.blocks)))
        for batch in chain.from_iterable(blocks):
            for factor, column in zip(factors, batch.columns, strict=True):
                found[factor] |= set(_encoded(column)[0]) - missing
                if len(found[factor]) > MAX_DIMS:
                    raise InputError(
                        f"The factor {factor!r} of {dataset.label} has more than {MAX_DIMS:,} "
                        "levels, each of which is a term. Take it out of --factors."
                    )
        for factor in factors:
            if not found[factor]:
                raise InputError(
                    f"The factor {factor!r} of {dataset.label} has no values. "
                    "Take it out of --factors."
                )
    return {factor: sorted(levels, key=_order) for factor, levels in found.items()}


def _encoded(column: "pa.Array") -> tuple[list[str], Ints]:
    """A column's distinct values as text, and each row's place among them."""
    import pyarrow as pa

    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_null(column.type) or pa.types.is_float16(column.type):
        column = column.cast(pa.float32())
    encoded = column.dictionary_encode(null_encoding="encode")
    values = encoded.dictionary
    if pa.types.is_temporal(values.type):
        values = values.cast(pa.string())
    elif pa.types.is_float32(values.type):
        values = values.cast(pa.string()).cast(pa.float64())  # 0.1, as a CSV file holds it
    return list(map(_text, values.to_pylist())), np.from_dlpack(encoded.indices).astype(int)


def _text(value: object) -> str:
    """A level's name, which is the same whatever type a file gave it. A missing one is empty."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | Decimal):
        return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")
    return "" if value is None else str(value)


def _order(level: str) -> tuple[float, str]:
    """Numbers by value, then text."""
    try:
        return min(math.inf, float(level)), level
    except ValueError:
        return math.inf, level
