import os
import time

import numpy as np
import pytest

from mvce.tasks.arrivals import await_writers, is_unfinished
from tests.support import write_parquet


@pytest.mark.parametrize("kept", [0, 2, 4, 100, -1])
def test_parquet_without_its_footer_is_unfinished_until_it_stalls(tmp_path, kept):
    path = write_parquet(tmp_path / "a.parquet", np.eye(3))
    assert not is_unfinished(path)
    path.write_bytes(path.read_bytes()[:kept])
    assert is_unfinished(path)
    os.utime(path, (time.time() - 61,) * 2)
    assert not is_unfinished(path)


@pytest.mark.parametrize(
    ("name", "content", "unfinished"),
    [
        ("a.csv", b"x,y\n1,2\n3,", True),
        ("a.csv", b"x,y\n1,2\n", False),
        ("a.csv", "x,y\n1,2\n".encode("utf-16"), False),
        ("a.parquet", b"no Parquet at all", False),
    ],
)
def test_other_files(tmp_path, name, content, unfinished):
    (tmp_path / name).write_bytes(content)
    assert is_unfinished(tmp_path / name) == unfinished


def test_a_run_that_a_person_started_does_not_wait(tmp_path, monkeypatch):
    (tmp_path / "a.parquet").write_bytes(b"PAR1")
    monkeypatch.setattr("mvce.tasks.arrivals._first_unfinished", lambda _: pytest.fail("waited"))
    await_writers([str(tmp_path)])
