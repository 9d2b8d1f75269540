import numpy as np

from mvce.base.arrays import Floats, Ints

def measure(
    tile: object,
    center: Floats,
    matrix: Floats,
    rank: int,
    out: Floats,
    avx2: bool,
    sketch: tuple[float, Floats, np.ndarray] = ...,
    /,
) -> None: ...
def take(tile: object, places: Ints, out: Floats, /) -> None: ...
def pick(scores: Floats, floor: float, parts: int, places: Ints, /) -> tuple[float, float, int]: ...
def instructions() -> str: ...
