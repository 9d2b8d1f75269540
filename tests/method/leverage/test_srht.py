from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import hadamard as dense_hadamard

import mvce
from mvce.method.leverage.srht import Sketch, hadamard, projected_dims
from mvce.scan.rows import scramble
from mvce.scan.scanner import Tile
from tests.method.leverage.cases import family, hat
from tests.support import verify


@pytest.mark.parametrize("order", [1, 2, 16, 32, 1024])
def test_the_fast_transform_is_the_hadamard_matrix(order):
    A = family("gaussian", order, 3)
    assert hadamard(A) == pytest.approx(dense_hadamard(order) @ A)


def test_the_blocked_sketch_is_that_of_one_matrix_over_all_rows():
    X = family("gaussian", 900, 3)
    picks = np.sort(np.random.default_rng(0).choice(1024, 70, replace=False))
    job = Sketch(np.zeros(3), picks, seed=5)
    edges = [0, 1, 50, 64, 333, 700, 900]
    tiles = [Tile(0, a, X[a:b].T) for a, b in pairwise(edges)]
    found = job.reduce([job.map(tiles[::2]), job.map([]), job.map(tiles[1::2])])
    signs = np.where(scramble(np.arange(900), 5) & 1, -1, 1)
    signed = signs[:, None] * np.column_stack([np.ones(900), X])
    assert found == pytest.approx(dense_hadamard(1024)[picks, :900] @ signed)


def test_wide_data_goes_through_the_second_projection():
    n, d = 2_000, 90
    X, r2 = family("cauchy", n, d), projected_dims(n)
    # The first sketch keeps all 2,048 mixtures here, so this spread is the projection's own.
    ratio = mvce.leverage_scores(X, scores="srht", centered=True) / hat(X, centered=True)
    assert ratio.std() == pytest.approx(np.sqrt(2 * (1 - r2 / d) / r2), rel=0.2)
    verify(mvce.fit(X, scores="srht", sample_size=300), X)
