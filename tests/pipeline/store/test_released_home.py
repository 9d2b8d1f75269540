"""A home folder that the release itself writes, cache and all, opened by today's code."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import mvce
from mvce.cli import main
from mvce.pipeline import store
from mvce.pipeline.store import manifest
from mvce.pipeline.store.home import DatasetStore
from tests.flows.pipeline import Pipeline, contents

RELEASE = "169da8416e61c0856a4e5f309a362db472895200"
ROOT = Path(__file__).parents[3]
WRITE = """
import sys, mvce
from mvce.flows.refresh import refresh
assert mvce.__file__.startswith(sys.argv[1])
for options in {}, {"where": "x0 > -1", "trim": 5}:
    print(refresh("lake", [sys.argv[2]], sys.argv[3], options).to_json())
"""


def checked_out(folder, commit=RELEASE):
    """The release's package, from git."""
    for source, target in ("src/mvce", ""), ("flows", "flows"), ("tasks", "tasks"):
        words = ["git", "-C", ROOT, "archive", f"{commit}:{source}"]
        if (archive := subprocess.run(words, capture_output=True)).returncode:
            pytest.skip("this copy of the project lacks the release's commit")
        (folder / "mvce" / target).mkdir(parents=True, exist_ok=True)
        subprocess.run(
            ["tar", "-x"], cwd=folder / "mvce" / target, input=archive.stdout, check=True
        )
    return folder


def test_it_opens_whole_and_a_run_adds_to_it(tmp_path, prefect_server, capsys):
    release, pipeline = checked_out(tmp_path / "release"), Pipeline(tmp_path)
    written = subprocess.run(
        [sys.executable, "-c", WRITE, release, pipeline.lake, pipeline.home],
        env={**os.environ, "PYTHONPATH": str(release)},
        capture_output=True,
        text=True,
    )
    assert written.returncode == 0, written.stderr
    stored = contents(pipeline.home / "results")
    versions = store.history("lake", pipeline.home)
    for then, now in zip(written.stdout.splitlines(), versions, strict=True):
        assert json.loads(then).items() <= json.loads(now.to_json()).items()
    assert len(manifest.read(DatasetStore(pipeline.home, "lake")).files) == 3
    assert mvce.check("lake@1", pipeline.lake, home=pipeline.home).outside == 0

    (pipeline.home / "catalog.duckdb").unlink()
    assert main(["history", "lake", "--home", str(pipeline.home)]) == 0
    assert pipeline.sql("SELECT count(*) FROM lake_rows") == [(versions[1].rows + 5,)]

    assert pipeline.refresh(where="x0 > -1", trim=5).version == 2
    pipeline.write("part-3", 2 * pipeline.rows(100))
    result = pipeline.refresh(where="x0 > -1", trim=5)
    assert (result.version, result.drift["previous"]) == (3, 2)
    pipeline.assert_right(result, where="x0 > -1", trim=5)
    assert stored.items() <= contents(pipeline.home / "results").items()
