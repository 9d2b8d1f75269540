"""The single call for a few rows says what the stages say of them."""

import json

import numpy as np
import pytest

from mvce.base.options import Options
from mvce.pipeline.chain import fit_one
from mvce.pipeline.meter import Meter
from mvce.pipeline.small import fit_small
from mvce.pipeline.step import opened
from tests.method.groups.test_batch import SHAPES, needs_compiled


def both(X, **options):
    meter = Meter(Options.of(options))
    dataset = opened(meter, X)
    return fit_small(meter, dataset), fit_one(Meter(meter.options), dataset).result


@needs_compiled
@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("shape", ["gaussian", "skewed", "a glitch", "a constant column", "a walk"])
def test_every_field_agrees_with_the_stages(shape, centered):
    rng = np.random.default_rng(0)
    X = SHAPES[shape](rng.standard_normal((400, 5)), rng)
    ours, theirs = both(X, centered=centered)
    assert ours.ellipsoid.contains(X).all()
    assert ours.ellipsoid.distance(X) == pytest.approx(theirs.ellipsoid.distance(X), abs=1e-6)
    assert ours.log_volume == pytest.approx(theirs.log_volume, abs=1e-8)
    assert ours.sample == pytest.approx(theirs.sample, abs=1e-7)
    assert {row["row"] for row in ours.support} == {row["row"] for row in theirs.support}
    assert (ours.work["rows_read"], ours.work["rounds"]) == (400, 1)
    assert ours.work["seconds"].keys() - {"ingest"} == theirs.work["seconds"].keys()
    for name in "rows", "leverage", "cut":
        np.testing.assert_allclose(ours.preview[name], theirs.preview[name], rtol=1e-5, atol=1e-5)
    rounded = {"center", "transform", "flat", "log_volume", "gap_bound", "support", "sample"}
    documents = [json.loads(result.to_json()) for result in (ours, theirs)]
    for name in documents[1].keys() - rounded - {"preview", "work"}:
        assert documents[0][name] == documents[1][name]


@pytest.mark.parametrize("options", [{"trim": 1}, {"alarm_at": "1%"}, {"solver": "wa"}], ids=str)
def test_other_options_and_incomplete_rows_are_left_to_the_stages(options):
    X = np.random.default_rng(0).standard_normal((50, 2))
    assert both(X, **options)[0] is None
    X[7, 1] = np.nan
    assert both(X)[0] is None
