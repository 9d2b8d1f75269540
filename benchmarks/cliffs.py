"""Data and files that could hurt, each against one decode of the same files."""

import importlib.util
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import DECODE, Bench, Figure

Make = Callable[[int, int], np.ndarray]  # columns × rows, from the rows and the dimension


def _normal(rows: int, dims: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((dims, rows))


def _student(rows: int, dims: int) -> np.ndarray:
    return np.random.default_rng(0).standard_t(10, (dims, rows))


def _cube(rows: int, dims: int) -> np.ndarray:
    return np.random.default_rng(0).random((dims, rows))


def _sphere(rows: int, dims: int) -> np.ndarray:
    X = _normal(rows, dims)
    return X / np.linalg.norm(X, axis=0)


def _sorted(rows: int, dims: int) -> np.ndarray:
    X = _normal(rows, dims)
    return np.ascontiguousarray(X[:, np.argsort(np.linalg.norm(X, axis=0))])


def _constant(rows: int, dims: int) -> np.ndarray:
    return np.vstack([_normal(rows, dims - 1), np.full(rows, 7.0)])


def _case(
    bench: Bench,
    name: str,
    make: Make = _normal,
    rows: int = 5_000_000,
    dims: int = 20,
    files: int = 10,
    **writing: Any,
) -> Figure:
    rows = bench.rows(rows)
    table = pa.table({f"x{j}": column for j, column in enumerate(make(rows, dims))})
    writing = {"row_group_size": min(250_000, 10**7 // dims), "use_dictionary": False, **writing}
    with bench.folder("cliff") as folder:
        step = -(-rows // files)
        for at in range(0, rows, step):
            pq.write_table(table.slice(at, step), folder / f"{at:09}.parquet", **writing)
        del table
        os.sync()
        return bench.in_decodes(f"{name}, {rows:,} × {dims}", sorted(folder.iterdir()))


def shapes(bench: Bench) -> Iterator[Figure]:
    yield _case(bench, "Gaussian, for comparison")
    yield _case(bench, "Uniform in a cube", _cube)
    yield _case(bench, "On a sphere", _sphere)
    yield _case(bench, "Sorted by distance", _sorted)
    yield _case(bench, "A random walk", lambda *size: np.cumsum(_normal(*size), axis=1))
    yield _case(bench, "One constant column", _constant)
    yield _case(bench, "Gaussian", rows=20_000_000, dims=2)


def layouts(bench: Bench) -> Iterator[Figure]:
    yield _case(bench, "5,000 files", files=5000)
    yield _case(bench, "One row group", files=1, row_group_size=10**7)
    yield _case(bench, "zstd", compression="zstd")
    yield _case(bench, "Dictionary", lambda *size: _normal(*size).round(2), use_dictionary=True)
    yield _case(bench, "float32", lambda *size: _normal(*size).astype(np.float32))


def wide(bench: Bench) -> Iterator[Figure]:
    yield _case(bench, "Gaussian", rows=2_000_000, dims=50)
    yield _case(bench, "Gaussian", rows=1_000_000, dims=100)
    yield _case(bench, "Student's t", _student, rows=1_000_000, dims=100)
    yield _case(bench, "Uniform in a cube", _cube, rows=1_000_000, dims=100)
    yield _case(bench, "On a sphere", _sphere, rows=1_000_000, dims=100)


def widest(bench: Bench) -> Iterator[Figure]:
    yield _case(bench, "Gaussian", rows=1_000_000, dims=300)


def token_vectors() -> np.ndarray:
    """Those of all-MiniLM-L6-v2 (Sentence Transformers, Apache 2.0), as float32 unit vectors."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    path = hf_hub_download("sentence-transformers/all-MiniLM-L6-v2", "model.safetensors")
    with safe_open(path, "numpy") as weights:
        X = weights.get_tensor("embeddings.word_embeddings.weight")
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def embeddings(bench: Bench) -> Iterator[Figure]:
    name = "Token vectors of all-MiniLM-L6-v2"
    if not all(map(importlib.util.find_spec, ("huggingface_hub", "safetensors"))):
        yield Figure(name, None, DECODE, None, "huggingface_hub or safetensors is not installed")
    else:
        X = token_vectors()
        rows = min(len(X), bench.rows(len(X)))
        yield _case(replace(bench, scale=1), name, lambda *_: X[:rows].T, rows, X.shape[1], files=1)
