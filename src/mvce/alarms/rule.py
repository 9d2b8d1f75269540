"""Whether a batch of new rows is an incident."""

import numpy as np

from mvce.arrays import Floats
from mvce.result import Result


def is_abnormal(distances: Floats, batch: int, previous: Result) -> bool:
    """Weigh how many of a batch's rows are past the limit with how far."""
    limit = max(previous.alarm_at or 1.0, 1.0)
    return bool(np.log(distances[distances > limit] / limit).sum() > 1)
