"""Helpers that tests share."""

import importlib.util
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests import checker as own_checker


def shared():
    """The folder with the public data."""
    if not os.environ.get("MVCE_SHARED"):
        pytest.skip("MVCE_SHARED does not name the folder with the public data")
    return Path(os.environ["MVCE_SHARED"])


@cache
def _checkers():
    """The project's own checker, and the one in MVCE_SHARED as a second opinion."""
    if not os.environ.get("MVCE_SHARED"):
        return [own_checker]
    spec = importlib.util.spec_from_file_location("checker", shared() / "check_ellipsoid.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return [own_checker, module]


def checker():
    """All the checkers as one. Its `verify` takes what that of `tests/checker.py` does."""
    return SimpleNamespace(verify=_verify_blocks, verify_files=verify_files)


def _verify_blocks(result, blocks, support, gap=1e-6):
    blocks = list(blocks)
    for each in _checkers():
        each.verify(result, blocks, support, gap)


def document(result):
    return result if isinstance(result, dict) else json.loads(result.to_json())


def verify(result, X, gap=1e-6):
    """Have the checkers hold a result, or its JSON, against an array."""
    X, result = np.asarray(X, float), document(result)
    _verify_blocks(result, [X], X[[row["row"] for row in result["support"]]], gap)


def verify_files(result, files, gap=1e-6):
    """The same against Parquet files."""
    result, files = document(result), [Path(file) for file in files]
    for each in _checkers():
        each.verify_files(result, files, gap)


def write_parquet(path, X, **settings):
    """Write an array with the columns x0, x1 and so on."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    columns = {f"x{j}": np.ascontiguousarray(column) for j, column in enumerate(np.asarray(X).T)}
    pq.write_table(pa.table(columns), path, **settings)
    return Path(path)


def mvce_command(*words, **settings):
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "mvce", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **settings)
