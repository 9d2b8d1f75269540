"""The two yardsticks, which use none of mvce's code: one decode, and Wolfe-Atwood on all rows."""

import os
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq


def one_decode(files: Sequence[Path], columns: Sequence[str] | None = None) -> float:
    """Seconds for pyarrow to read every row group on all cores, with no arithmetic."""
    local = threading.local()

    def decode(path: Path, group: int, alone: bool) -> None:
        if getattr(local, "path", None) != path:
            local.path, local.file = path, pq.ParquetFile(path, memory_map=True, pre_buffer=False)
        local.file.read_row_group(group, columns=columns, use_threads=alone)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        began = time.perf_counter()
        groups = [(f, group) for f in files for group in range(pq.read_metadata(f).num_row_groups)]
        list(pool.map(lambda place: decode(*place, len(groups) == 1), groups))
        return time.perf_counter() - began


def wolfe_atwood(X: np.ndarray, delta: float = 1e-9) -> float:
    """g* with a free centre: Kumar-Yildirim start, away steps, rank-one updates, elimination."""
    Y = np.column_stack([X, np.ones(len(X))])
    d = Y.shape[1]
    u, projector = np.zeros(len(Y)), np.eye(d)
    for _ in range(d):
        j = np.abs(Y @ projector[projector.diagonal().argmax()]).argmax()
        u[j], v = 1 / d, projector @ Y[j]
        projector -= np.outer(v, v) / (v @ v)
    support = np.flatnonzero(u)
    inverse = np.linalg.inv((Y[support].T * u[support]) @ Y[support])
    omega = np.einsum("ij,ij->i", Y @ inverse, Y)
    step = 0
    while True:
        up, down = omega.argmax(), support[omega[support].argmin()]
        above, below = omega[up] - d, d - omega[down]
        if max(above, below) <= delta * d:
            return float(np.linalg.slogdet((Y[support].T * u[support]) @ Y[support])[1])
        step += 1
        if step % max(d, 20) == 0:
            excess = max(above, 0)
            bound = d * (1 + excess / 2 - np.sqrt(excess * (4 + excess - 4 / d)) / 2)
            keep = (omega >= bound) | (u > 0)
            if keep.mean() < 0.95:
                Y, u, omega = Y[keep], u[keep], omega[keep]
                support = np.flatnonzero(u)
                continue
        j = up if above > below else down
        w, weight = omega[j], u[j]
        length = max((w - d) / ((d - 1) * w), -weight)
        v, shrink = inverse @ Y[j], length / (1 + length * w)
        inverse = (1 + length) * (inverse - shrink * np.outer(v, v))
        cross = Y @ v
        cross *= cross
        cross *= shrink
        omega -= cross
        omega *= 1 + length
        u[j] += length
        if weight == 0:
            support = np.append(support, j)
        elif length == -weight:
            support = support[support != j]
        u[support] /= 1 + length
