"""The pass that holds each row against its own group, and the columns that it blames."""

import json
import pickle

import numpy as np
import pyarrow as pa
import pytest

import mvce
from mvce.base.options import Options
from mvce.monitor.outside.attribution import columns_at_fault
from mvce.monitor.outside.envelopes import Envelopes, products
from mvce.monitor.outside.find_outside import FindOutside
from mvce.monitor.outside.found import Found
from mvce.monitor.outside.outside_rows import OutsideRows
from mvce.results.groups import fits_of
from mvce.scan.scanner import Scanner, Together
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels
from mvce.sources.transforms.labels import Labelled


def grouped(by, fits):
    groups = [{**json.loads(fit.to_json()), "key": {by: key}} for key, fit in fits.items()]
    return mvce.load(json.dumps({**groups[0], "format": 2, "by": [by], "groups": groups}))


@pytest.mark.parametrize("dims", [1, 3, 70])
def test_products_of_large_and_small_groups_are_each_rows_own(dims):
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.r_[rng.integers(300, size=400), np.full(5000, 7)])
    matrices, rows = rng.normal(size=(301, dims, dims)), rng.normal(size=(len(groups), dims))
    wanted = [matrices[group] @ row for group, row in zip(groups, rows, strict=True)]
    np.testing.assert_allclose(products(matrices, groups, rows), wanted, atol=1e-12)


def test_each_row_is_held_against_its_own_group_on_any_worker():
    rng = np.random.default_rng(1)
    fitted = grouped(
        "unit",
        {
            "round": mvce.fit(rng.normal(size=(300, 2))),
            "line": mvce.fit([[-2, 0], [2, 0]]),
            None: mvce.fit([[0, 0]]),
        },
    )
    X = rng.normal(size=(300_000, 2)).round()
    X[::1000, 1] = np.nan
    units = rng.choice(np.array([*fitted, "new"], object), len(X))
    table = pa.table({"unit": units, "n": np.arange(len(X)), "x0": X[:, 0], "x1": X[:, 1]})
    table = table.rename_columns(["unit", "n", *fitted.columns])
    options = Options(by="unit", id="n")
    dataset = open_dataset(table, options, labels=Labels(options.labels))
    envelopes = Envelopes(fitted)
    job = pickle.loads(pickle.dumps(FindOutside(envelopes, keep=True, labels=["unit", "n"])))
    scanner = Scanner(Labelled(dataset, job.names), options.memory)
    _, tally = pickle.loads(pickle.dumps(scanner.run(Together((job, job)), "check")))

    distance = np.full(len(X), np.nan)
    for place, (unit, group) in enumerate(zip(fitted, fits_of(fitted), strict=True)):
        distance[units == unit] = own = group.ellipsoid.distance(X[units == unit])
        assert (tally.rows[place], tally.outside[place]) == ((own >= 0).sum(), (own > 1).sum())
    assert tally.incomplete == 300
    assert tally.unknown == {("new",): tally.rows_unknown}
    assert tally.rows_unknown == len(X) - 300 - tally.rows.sum() > 0
    rows = OutsideRows(dataset, envelopes).table(Found.join(list(tally.found.drain())))
    assert rows.column_names[5:] == ["shares", "unit", "n", *fitted.columns]
    assert rows["n"].to_pylist() == rows["row"].to_pylist() == np.flatnonzero(distance > 1).tolist()
    np.testing.assert_allclose(rows["distance"], distance[distance > 1])


@pytest.mark.parametrize("seed", range(5))
def test_a_broken_sensor_is_blamed_among_ordinary_rows(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3000, 1)) + 0.2 * rng.normal(size=(3000, 6))
    fitted, new = mvce.fit(X[:1500]), X[1500:]
    assert columns_at_fault(fitted, X[:1500]) == []
    assert (fitted.ellipsoid.distance(new) > 1).sum() > 5
    glitch, unrelated = new.copy(), new.copy()
    glitch[:2, [1, 4]] = -9999
    unrelated[:100, 3] = rng.permutation(new[:100, 3])
    unrelated[100, 0] = 1e200
    assert sorted(columns_at_fault(fitted, glitch)) == [fitted.columns[1], fitted.columns[4]]
    assert columns_at_fault(fitted, unrelated) == [fitted.columns[3]]
