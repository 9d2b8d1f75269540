"""The scan that scores, certifies and refreshes: keep the rows farthest out under a metric."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from mvce.base.arrays import Floats, Ints, largest
from mvce.numerics.linalg.kernel import pick, take
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.scanner import Tile
from mvce.scan.sketch import SketchPlan, TileSketch
from mvce.scan.summary import OFF_FLAT, Summary, most_local_maxima
from mvce.scan.top_k import Scored, TopK

FAR = 1e300  # the score of a finite row whose radius overflows
_MERGE_EVERY = 256  # summaries, which bounds the memory that their headers take


def ranked(square: Floats, off: Floats) -> Floats:
    """The scores of finite rows, from |T(x − c)|² and |F(x − c)|²."""
    scores = np.fmin(square, FAR)
    away = ~(off <= 1)
    scores[away] = OFF_FLAT * (1 + np.log(np.fmin(off[away], FAR)))
    return scores


@dataclass(eq=False)
class Farthest:
    """A job that keeps up to `keep` rows with the largest scores, of those at or above `floor`.

    Threads raise the floor as they learn what the farthest rows must beat. That spares them
    copying, and the final summary is the same whenever they see it.
    """

    metric: Metric
    keep: int
    floor: float
    _: KW_ONLY
    single: bool  # score in float32 where that is safe; the summary's bound allows for its error
    distinct: bool  # copies of a row take one place
    boxed: bool = False  # track the columns' ranges
    segment: int = 2**16  # about this many consecutive rows share a local maximum
    most_maxima: int = 0  # by default, `most_local_maxima`
    sketch: SketchPlan | None = None  # it is made only in single precision

    def __post_init__(self) -> None:
        self.single = self.single and self.metric.single_is_safe
        self.most_maxima = self.most_maxima or most_local_maxima(len(self.metric.center))

    @property
    def in_place(self) -> bool:
        return not self.boxed

    def map(self, tiles: Iterable[Tile]) -> Summary:
        return self.reduce(self._summaries(tiles), prune=False)

    def reduce(self, parts: Iterable[Summary], prune: bool = True) -> Summary:
        top, rest = TopK(self.keep, distinct=self.distinct), list[Summary]()
        none = Rows.none(len(self.metric.center))
        for part in parts:
            top.add(Scored(part.kept, part.scores, part.shared))
            rest.append(replace(part, kept=none, scores=np.empty(0), shared=np.empty(0, bool)))
            if len(rest) > _MERGE_EVERY:
                rest = [Summary.merge(rest)]
            self.floor = max(self.floor, top.floor)
        return Summary.merge(rest).keeping(top.top(prune), top.floor)

    def _summaries(self, tiles: Iterable[Tile]) -> Iterator[Summary]:
        """Summaries of runs of tiles, each ending when it holds as many rows as are wanted."""
        kernel = self.metric.kernel(self.single)
        builder = _SummaryBuilder(self)
        for tile in tiles:
            if self.sketch and self.single:
                scores, sketched = self.sketch.measure(kernel, tile)
                builder.add(tile, scores, None, self.floor)
                builder.sketch.append(sketched)
            else:
                builder.add(tile, *kernel(tile.data), self.floor)
            if builder.held > self.keep // 2:
                yield builder.summary(self.metric.error(self.single))
                builder = _SummaryBuilder(self)
        yield builder.summary(self.metric.error(self.single))


class _SummaryBuilder:
    """A summary in the making."""

    def __init__(self, job: Farthest) -> None:
        self._job, self.metric = job, (metric := job.metric)
        edges = [[np.inf], [-np.inf]] if job.boxed else [[-np.inf], [np.inf]]
        self._box = np.repeat(edges, len(metric.center), axis=1)
        self.held = 0
        self.sketch: list[TileSketch] = []
        self._cutoff = 0.0
        self._blocks: dict[int, tuple[int, float, float, float]] = {}
        self._missing: dict[int, Ints] = {}
        self._kept = [Rows.none(len(metric.center))]
        self._local_maxima = self._kept.copy()
        self._scores: list[Floats] = [np.empty(0)]

    def add(self, tile: Tile, scores: Floats, across: Floats | None, floor: float) -> None:
        complete, off = len(scores), 0.0 if across is None else float(across.max())
        parts = max(1, len(scores) // self._job.segment)
        peak, total, chosen, tops = pick(scores, floor, parts)
        if not (peak < OFF_FLAT and off <= 1):
            scores, off, complete = self._settle(tile, scores, across)
            peak, _, chosen, tops = pick(scores, floor, parts)
            total, tops = (
                float(scores[(scores > 0) & (scores < OFF_FLAT)].sum()),
                tops[scores[tops] >= 0],
            )
        if len(chosen) > self._job.keep and not self._job.distinct:
            chosen = chosen[largest(scores[chosen], self._job.keep)]  # a `TopK` raises the cutoff
        if len(chosen):
            self._kept.append(Rows.of(tile, chosen))
            self._scores.append(scores[chosen])
            self.held += len(chosen)
        if self._job.boxed:
            np.fmin(self._box[0], np.fmin.reduce(tile.values, axis=1), out=self._box[0])
            np.fmax(self._box[1], np.fmax.reduce(tile.values, axis=1), out=self._box[1])
        self._local_maxima.append(Rows.of(tile, tops))
        self._cutoff = max(self._cutoff, floor)
        was = self._blocks.get(tile.block, (0, 0.0, 0.0, 0.0))
        self._blocks[tile.block] = (
            was[0] + complete,
            max(was[1], peak),
            max(was[2], off),
            was[3] + total,
        )

    def _settle(
        self, tile: Tile, square: Floats, across: Floats | None
    ) -> tuple[Floats, float, int]:
        """Scores for a tile with unusual rows. An incomplete row scores −1, and is counted."""
        scores = square.astype(float)
        off = np.zeros(len(scores)) if across is None else across
        odd = np.flatnonzero(~((scores < OFF_FLAT) & (off <= 1)))
        values = take(tile.data, odd).T
        absent = ~np.isfinite(values)
        incomplete = absent.any(axis=0)
        if incomplete.any():
            self._missing[tile.block] = self._missing.get(tile.block, 0) + absent.sum(axis=1)
        scores[odd[incomplete]] = -1
        scores[odd[~incomplete]] = ranked(*self.metric.measure(values.T[~incomplete]))
        complete = len(scores) - int(incomplete.sum())
        return scores, float(off[(off <= 1) & (scores >= 0)].max(initial=0)), complete

    def summary(self, error: float) -> Summary:
        blocks = sorted(self._blocks)
        complete, peak, off, total = np.array([self._blocks[b] for b in blocks]).reshape(-1, 4).T
        missing = [
            (block, column, counts[column])
            for block, counts in self._missing.items()
            for column in np.flatnonzero(counts)
        ]
        return Summary(
            metric=self.metric,
            error=error,
            cutoff=self._cutoff,
            blocks=np.array(blocks, np.int64),
            complete=complete.astype(np.int64),
            peak=peak,
            off=off,
            total=total,
            missing=np.array(missing, np.int64).reshape(-1, 3),
            box=self._box,
            kept=Rows.join(self._kept),
            scores=np.concatenate(self._scores),
            shared=np.zeros(self.held, bool),
            local_maxima=Rows.join(self._local_maxima),
            most_maxima=self._job.most_maxima,
            sketch=tuple(self.sketch),
        )
