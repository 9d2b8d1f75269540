"""How far normal rows stray past an ellipsoid. It needs no SciPy, so a ledger loads quickly."""

# From the held-out excess, for each row and dimension, to the log of the limit.
_SCALE, _POWER = 7.0, 0.3


def log_limit(excess: float, rows: int, rank: int) -> float:
    """The log of the guard's limit, from the summed excess of held-out rows over the boundary."""
    return float(_SCALE * ((excess + 1) / max(rows * rank, 1)) ** _POWER)
