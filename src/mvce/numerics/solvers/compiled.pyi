from mvce.base.arrays import Floats

def solve(Y: Floats, u: Floats, aim: float, avx2: bool, /) -> tuple[float, int]:
    """Improve the weights u in place. Returns the δ that they reach, and the steps taken."""
