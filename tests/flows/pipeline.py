"""A small lake and a home folder, for tests of the flow."""

import json
import subprocess
import sys
from contextlib import closing
from unittest.mock import patch

import duckdb
import numpy as np
import pytest

import mvce
from mvce.pipeline import store
from tests.prefect_server import eventually
from tests.support import write_parquet

STAGES = ["ingest", "score", "select", "solve", "certify", "persist"]


class Pipeline:
    """Three files of 3,000 Gaussian rows, refreshed under the name "lake"."""

    def __init__(self, folder, files=3, name="lake"):
        self.lake, self.home, self.name = folder / name, folder / "home", name
        self.random = np.random.default_rng(0)
        for number in range(files):
            self.write(f"part-{number}", self.rows(3000))

    def rows(self, count):
        return self.random.standard_normal((count, 3))

    def write(self, stem, X, **settings):
        return write_parquet(self.lake / f"{stem}.parquet", X, **settings)

    @property
    def files(self):
        return sorted(self.lake.glob("*.parquet"))

    def state(self, **options):
        """Run the flow in this process, less its artifacts, which are slow to draw."""
        from mvce.flows.refresh import refresh

        with patch("mvce.flows.refresh.publish"):
            return refresh(self.name, [str(self.lake)], str(self.home), options, return_state=True)

    def refresh(self, **options):
        return self.state(**options).result()

    def start(self, before="", *flags):
        """Start `mvce run --json` in a process, which first runs some Python."""
        script = f"import sys\n{before}\nfrom mvce.cli import main\nsys.exit(main())"
        words = ["run", self.lake, "--name", self.name, "--home", self.home, "--json", *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", script, *words], text=True, **pipes)

    def versions(self):
        return [result.version for result in store.history(self.name, self.home)]

    def sql(self, query):
        with closing(duckdb.connect(self.home / "catalog.duckdb", read_only=True)) as db:
            return db.execute(query).fetchall()

    def assert_right(self, result, **options):
        """Hold a result against a fit from nothing."""
        fresh = mvce.fit(str(self.lake), **options)
        assert (result.status, result.columns) == (fresh.status, fresh.columns)
        assert (result.rows, result.rows_skipped) == (fresh.rows, fresh.rows_skipped)
        assert result.log_volume == pytest.approx(fresh.log_volume, abs=1e-7)


def finish(process):
    """The JSON that a process prints, and its standard error."""
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    assert "Traceback" not in err
    return json.loads(out), err


def contents(folder):
    """Every file under a folder, with its bytes."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def task_runs(state, last="persist"):
    """A flow run's task runs as its server has them, once the last stage has ended as it did."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter

    ours = FlowRunFilter(id={"any_": [state.state_details.flow_run_id]})

    def recorded():
        with get_client(sync_client=True) as client:
            runs = client.read_task_runs(flow_run_filter=ours)
        ended = all(run.state and run.state.is_final() for run in runs)
        ends = {(stage_of(run), run.state_type) for run in runs}
        return ended and (last, state.type) in ends and runs

    return sorted(eventually(recorded), key=lambda run: run.start_time)


def stage_of(task_run):
    return task_run.name.partition("-")[0]
