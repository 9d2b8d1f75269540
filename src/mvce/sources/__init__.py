"""Data in, as blocks."""

from pathlib import Path
from typing import Any

import numpy as np

from mvce.options import Options
from mvce.scan.dataset import Dataset
from mvce.sources.array import ArrayDataset


def open_dataset(data: Any, options: Options, staging: Path | None = None) -> Dataset:
    """A dataset over an array, a table, or one or more files, folders, globs or URLs."""
    array = np.asarray(data)
    return ArrayDataset(array, [f"x{j}" for j in range(array.shape[1])])
