import numpy as np

from mvce.base.arrays import Floats, Ints

def fit(
    values: Floats,
    dims: int,
    bounds: Ints,
    folds: Ints,
    centered: bool,
    tol: float,
    share: float,
    avx2: bool,
    matrices: Floats,
    facts: np.ndarray,
    weights: Floats,
    squares: Floats,
    bases: Floats,
    scores: Floats,
    /,
) -> None:
    """Fill in the last six. Facts and weights come as zeros, and the last two may be empty."""

def deal(
    rows: Floats, ids: Ints, piles: Ints, places: Ints, ids_out: Ints, out: Floats, /
) -> None: ...
