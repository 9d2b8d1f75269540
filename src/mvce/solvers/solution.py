"""What every solver returns."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from mvce.arrays import Floats

# It reached the tolerance; its steps stopped helping; or it used up its allowance of work.
Stop = Literal["converged", "stalled", "limit"]
Watcher = Callable[[float], None]  # hears now and then which δ has been reached


def unwatched(reached: float) -> None:
    pass


class Solution(NamedTuple):
    """The best weights that a solver found, also if it could not reach the tolerance."""

    weights: Floats
    stop: Stop
    iterations: int
