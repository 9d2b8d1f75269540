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
    /,
) -> None:
    """Fill in the last four, of which the facts and the weights come as zeros."""
