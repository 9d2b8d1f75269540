"""The plots: what they draw, and that they leave Matplotlib as they found it."""

import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import mvce
from mvce.views.plots.lettering import label
from mvce.views.plots.pairs import panels
from mvce.views.plots.thumbnail import shadows_png

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # such as a missing glyph
ROWS = np.random.default_rng(0).standard_normal((400, 8))


def test_the_outline_is_the_shadow_with_the_columns_the_right_way_round():
    ellipsoid = mvce.fit(ROWS[:, :3] @ [[1, 5, 0], [0, 1, 0], [0, 0, 1]] + [0, 100, 0]).ellipsoid
    ax = Figure().add_subplot(ylabel="mine")
    assert ellipsoid.plot(ax, columns=["x1", "x0"], color="red") is ax
    (line,) = ax.lines
    assert ellipsoid.project(["x1", "x0"]).distance(line.get_xydata()) == pytest.approx(1)
    low, high = ellipsoid.bounding_box()
    assert line.get_xydata().min(axis=0) == pytest.approx(low[[1, 0]], rel=1e-3)
    assert line.get_xydata().max(axis=0) == pytest.approx(high[[1, 0]], rel=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel(), line.get_color()) == ("x1", "mine", "red")


@pytest.mark.parametrize(
    ("X", "ends"),
    [
        ([[0, 4], [1, 2], [2, 0]], [[0, 4], [2, 0]]),
        ([[3], [5]], [[3, 0], [5, 0]]),
        ([[3, 4]], [[3, 4]]),
    ],
)
def test_a_flat_outline_is_a_segment_or_a_point(X, ends):
    (line,) = mvce.fit(X).ellipsoid.plot(Figure().add_subplot()).lines
    assert sorted(line.get_xydata().round(5).tolist()) == ends


def test_the_first_pairs_are_the_correlated_and_the_stretched():
    X = ROWS.copy()
    X[:, 6] = X[:, 1] + 0.1 * X[:, 6]
    X[:, 0], X[:, 7] = 5, 2 * X[:, 2]
    X[0, 3] = X[1, 5] = 50
    pairs = panels(mvce.fit(X))
    assert pairs[:2] == [(1, 6), (3, 5)]
    assert len(set(pairs)) == 6 and (2, 7) not in pairs and not any(0 in pair for pair in pairs)


@pytest.mark.parametrize(
    "X",
    [ROWS[:1, :2], ROWS[:2, :2], ROWS[:, :2] * [1e-120, 1e120], ROWS[:, :2] + [0, 1e14]],
    ids=["point", "segment", "scales", "offset"],
)
def test_awkward_data_is_drawn(X):
    red, _, blue = imread(io.BytesIO(shadows_png(mvce.fit(X)))).T
    below_the_key = np.s_[:, 40:]
    assert (red > blue + 0.3)[below_the_key].any(), "no support row"
    assert len(X) == 1 or (blue > red + 0.3)[below_the_key].any(), "no ellipsoid"


def test_threads_draw_alike_whatever_the_names_and_change_no_setting():
    result = replace(mvce.fit(ROWS[:, :2]), columns=[r"$\nosuch{$", "温度\n\U0010fffd"])
    before = matplotlib.rcParams.copy()
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(shadows_png, [result] * 3))) == 1
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_letter_that_no_font_has_is_spelled_out():
    assert label("Ωж\U0010fffd")[0] == r"Ωж\U0010fffd"
