"""Pickles of the second release name modules that have since moved."""

import pickle

import numpy as np

import mvce


def test_a_result_that_names_the_old_modules_opens():
    result = mvce.fit(np.random.default_rng(0).standard_normal((50, 2)))
    distance, text = result.ellipsoid.distance([3, 3]), pickle.dumps(result, protocol=0)
    old = text.replace(b"mvce.results.", b"mvce.").replace(b"mvce.numerics.", b"mvce.")
    assert all(name in old for name in (b"mvce.result\n", b"mvce.linalg.metric\n"))
    assert pickle.loads(old).ellipsoid.distance([3, 3]) == distance
