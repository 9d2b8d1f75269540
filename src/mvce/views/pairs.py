"""Which pairs of columns are worth a picture."""

from itertools import cycle, islice

import numpy as np

from mvce.arrays import Floats
from mvce.views.extent import Extent

_LINE = 1 - 1e-9  # past this correlation, a shadow is a line, and shows nothing of the data


def telling_pairs(extent: Extent, rows: Floats, most: int) -> list[tuple[int, ...]]:
    """By turns, the pair whose shadow leans most and the pair whose shadow is emptiest.

    The first shows columns that move together, and the second what outliers have stretched. A
    column is shown again only when the others have been. `rows` are offsets from the centre.
    """
    varying = np.flatnonzero(~extent.constant)
    if len(varying) < 2:
        return [(int(varying[0]) if len(varying) else 0,)]
    first, second = np.triu_indices(len(varying), 1)
    directions = extent.directions[varying]
    lean = np.abs(directions @ directions.T)[first, second]
    filled = np.ones(len(varying))
    if len(rows):
        low, high = np.quantile(rows[:, varying] / extent.reach[varying], [0.01, 0.99], axis=0)
        filled = np.where(high > low, (high - low) / 2, 1.0)  # a rare flag is no outlier
    emptiness = 1 - np.sqrt(np.minimum(filled[first] * filled[second], 1))
    penalty = np.where(lean > _LINE, 4.0 * most, 0.0)
    pairs: list[tuple[int, ...]] = []
    for merit in islice(cycle([lean, emptiness]), min(most, len(lean))):
        best = int(np.argmax(merit - penalty))
        for shown in first[best], second[best]:
            penalty[(first == shown) | (second == shown)] += 1
        penalty[best] = np.inf
        pairs.append((int(varying[first[best]]), int(varying[second[best]])))
    return pairs
