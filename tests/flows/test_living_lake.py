"""Random changes to a lake. After each, a refresh must agree with a fit from nothing."""

import shutil
import tempfile
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.flows.pipeline import Pipeline

pytestmark = pytest.mark.usefixtures("prefect_server")

KINDS = {
    "ordinary": lambda X: X,
    "inner": lambda X: X / 10,
    "far": lambda X: X + np.array([8, 0, -3]),
    "heavy tails": lambda X: X / X[:, :1],
    "skewed": np.exp,
    "grid": np.round,
    "flat": lambda X: X * [1, 0, 1],
    "holes": lambda X: np.where((X > 2) & (np.arange(len(X))[:, None] > 0), np.nan, X),
}
OPTIONS = [{}, {"centered": True}, {"columns": ["x2", "x0"]}, {"seed": 1}, {"where": "x0 < 9"}]

batches = st.tuples(st.sampled_from(list(KINDS)), st.sampled_from([5, 200, 6000]))
choices = st.integers(0, 100)


def read(file):
    return np.column_stack([column.to_numpy() for column in pq.read_table(file).columns])


class LivingLake(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.pipeline = Pipeline(self.folder)
        self.options, self.numbers, self.last = {}, count(), (None, 0)

    def teardown(self):
        shutil.rmtree(self.folder)

    def pick(self, choice):
        return self.pipeline.files[choice % len(self.pipeline.files)]

    def new_stem(self, choice=0):
        return f"{'az'[choice % 2]}-{next(self.numbers)}"  # before or after the first files

    @rule(batch=batches, choice=choices)
    def append(self, batch, choice):
        X = KINDS[batch[0]](self.pipeline.rows(batch[1]))
        self.pipeline.write(self.new_stem(choice), X, row_group_size=2500)

    @rule(batch=batches, choice=choices)
    def rewrite(self, batch, choice):
        self.pipeline.write(self.pick(choice).stem, KINDS[batch[0]](self.pipeline.rows(batch[1])))

    @precondition(lambda self: len(self.pipeline.files) > 1)
    @rule(choice=choices)
    def delete(self, choice):
        self.pick(choice).unlink()

    @rule(choice=choices)
    def rename(self, choice):
        (file := self.pick(choice)).rename(file.with_stem(self.new_stem(choice)))

    @rule(choice=choices)
    def copy(self, choice):
        shutil.copy(file := self.pick(choice), file.with_stem(self.new_stem(choice)))

    @rule()
    def compact(self):
        old = self.pipeline.files[:2]
        self.pipeline.write(self.new_stem(), np.vstack([read(file) for file in old]))
        for file in old:
            file.unlink()

    @rule(options=st.sampled_from(OPTIONS))
    def change_options(self, options):
        self.options = options

    @invariant()
    def a_refresh_is_right(self):
        result = self.pipeline.refresh(**self.options)
        self.pipeline.assert_right(result, **self.options)

        order = [int(column[1]) for column in result.columns]
        files = {str(file): read(file) for file in self.pipeline.files}
        X = np.vstack(list(files.values()))
        X = X[X[:, 0] < 9] if "where" in self.options else X
        assert result.ellipsoid.contains(X[np.isfinite(X[:, order]).all(axis=1)][:, order]).all()
        named = np.array([files[row["file"]][row["row"], order] for row in result.support])
        weights = np.array([row["weight"] for row in result.support])
        assert weights @ result.ellipsoid.distance(named) == pytest.approx(1, abs=1e-6)

        state = self.options, {name: values.tobytes() for name, values in files.items()}
        assert result.version == self.last[1] + (state != self.last[0])
        self.last = state, result.version


def test_every_refresh_agrees_with_a_fresh_fit():
    quick = settings(
        max_examples=3,
        stateful_step_count=10,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(LivingLake, settings=quick)


def test_a_rolling_window_keeps_the_cache_at_one_size(tmp_path):
    pipeline, sizes = Pipeline(tmp_path), []
    for hour in range(8):
        pipeline.files[0].unlink()
        pipeline.write(f"part-{hour + 3:x}", pipeline.rows(3000))
        pipeline.refresh(where="x0 > -9")  # which is staged
        sizes.append(sum(file.stat().st_size for file in pipeline.home.glob("cache/**/*")))
    assert max(sizes[4:]) < 1.25 * max(sizes[:3])
    assert pipeline.versions() == list(range(1, 9))
