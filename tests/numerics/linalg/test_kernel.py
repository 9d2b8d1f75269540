"""The compiled kernel against its NumPy twin, and both against the bound on their rounding."""

import os
import sys
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mvce
from mvce.numerics.linalg import kernel
from mvce.numerics.linalg.kernel import Columns, Kernel, numpy_twin
from mvce.numerics.linalg.metric import Metric
from tests.support import mvce_command, write_parquet

COMPILED = [name for name in kernel.AVAILABLE if name != "numpy"]
needs_compiled = pytest.mark.skipif(not COMPILED, reason="the kernel was not compiled")

# Around the ends of a vector, a strip and a chunk, and of a panel of the matrix.
lengths = st.integers(1, 50) | st.sampled_from([239, 240, 241, 481, 1031])
widths = st.integers(1, 13) | st.sampled_from([31, 64, 67])
floats = st.sampled_from(["f4", "f8"])
seeds = st.integers(0, 2**32).map(np.random.default_rng)


@pytest.fixture(scope="module", params=kernel.AVAILABLE)
def each_kernel(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "NAME", request.param)
        yield request.param


def unaligned(values):
    """A copy that starts at an odd address, and ends where its allocation does."""
    memory = np.empty(values.nbytes + 1, np.uint8)[1:].view(values.dtype).reshape(values.shape)
    memory[...] = values
    return memory


def arrow(X, rng):
    """Columns of either precision at their own offsets, with nulls for some of the NaN."""
    skip, arrays = int(rng.integers(10)), []
    for column in X:
        own = int(rng.integers(10))
        values = np.r_[np.zeros(skip + own, X.dtype), column].astype(rng.choice([X.dtype, "f8"]))
        null = np.isnan(values) & (rng.random(len(values)) < 0.7)
        values[null] = 1  # what lies under a null is arbitrary
        valid = pa.py_buffer(np.packbits(~null, bitorder="little")) if null.any() else None
        buffers = [valid, pa.py_buffer(unaligned(values) if own % 2 else values)]
        kind = pa.from_numpy_dtype(values.dtype)
        arrays.append(pa.Array.from_buffers(kind, len(values), buffers)[own:])
    return Columns(pa.record_batch(arrays, [f"x{j}" for j in range(len(X))])[skip:])


LAYOUTS = {
    "by column": lambda X, rng: X.copy(),
    "by row": lambda X, rng: X.copy(order="F"),
    "strided": lambda X, rng: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda X, rng: X[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": lambda X, rng: unaligned(X),
    "unaligned rows": lambda X, rng: unaligned(X.T).T,
    "named byte order": lambda X, rng: X.view(X.dtype.newbyteorder(sys.byteorder)),  # as of h5py
    "arrow": arrow,
}


@st.composite
def tiles(draw):
    """Values of columns × rows, some of them not finite; the same as a tile; and a generator."""
    d, m, rng = draw(widths), draw(lengths), draw(seeds)
    X = (rng.standard_normal((d, m)) + draw(st.sampled_from([0, 100]))).astype(draw(floats))
    for value in draw(st.lists(st.sampled_from([np.nan, np.nan, np.inf, -np.inf]), max_size=6)):
        X[rng.integers(d), rng.integers(m)] = value
    layout = draw(st.sampled_from([*LAYOUTS, "arrow", "arrow"]))
    return X, LAYOUTS[layout](X, rng), rng


@given(tiles(), floats, st.booleans(), st.sampled_from([1, 1, 0.6, 0]))
def test_radii_are_the_twins(each_kernel, tile, precision, triangular, solid):
    X, tile, rng = tile
    d = len(X)
    center, matrix = rng.standard_normal(d), rng.standard_normal((d, d)).astype(precision)
    matrix, rank = np.tril(matrix) if triangular else matrix, int(solid * d)
    found = Kernel(center, matrix, rank)(tile)
    wanted = numpy_twin.Product(center, matrix.astype(float), rank)(X.astype(float))
    assert (found[1] is None) == (rank == d)
    complete = np.isfinite(X).all(axis=0)
    np.testing.assert_array_equal(np.isfinite(sum(x for x in found if x is not None)), complete)
    size = np.square(np.abs(matrix) @ np.abs(X[:, complete] - center[:, None])).sum(axis=0)
    for ours, theirs in zip(found[: 1 + (rank < d)], wanted, strict=False):
        assert ours.dtype == precision
        error = np.abs(ours[complete] - theirs[complete])
        assert (error <= 2 * (d + 3) * np.finfo(precision).eps * size).all()


@given(tiles(), st.booleans(), st.sampled_from([0, 0.5, 0.9, 1]))
def test_a_sketch_is_within_half_a_step(each_kernel, tile, triangular, quantile):
    X, tile, rng = tile
    d = len(X)
    center, matrix = rng.standard_normal(d), rng.standard_normal((d, d)).astype("f4")
    measure = Kernel(center, matrix := np.tril(matrix) if triangular else matrix, d)
    plain = measure(tile)[0]
    floor = float(np.quantile(np.append(plain[np.isfinite(plain)], 0), quantile, method="lower"))
    scores, rows = measure.sketch(tile, floor)
    complete = np.isfinite(X).all(axis=0)
    np.testing.assert_allclose(scores[complete], plain[complete], rtol=1e-5)
    chosen = complete & (scores >= floor)
    np.testing.assert_array_equal(rows.scores, scores[chosen])
    z, steps = X.T[chosen] - center, rows.steps[:, None].astype(float)
    rounding = (d + 3) * 2.0**-24 * np.abs(z) @ np.abs(matrix.T)
    assert (np.abs(rows.codes * steps - z @ matrix.T) <= 0.5001 * steps + rounding).all()
    assert (np.abs(rows.codes).max(axis=1) == 127).all()


@given(tiles(), st.integers(0, 40))
def test_rows_are_taken_exactly(each_kernel, tile, count):
    X, tile, rng = tile
    places = rng.integers(X.shape[1], size=count)
    np.testing.assert_array_equal(kernel.take(tile, places), X.T[places].astype(float), strict=True)


@given(lengths, floats, seeds, st.floats(0, 1), st.sampled_from([None, -1, np.inf, np.nan]))
def test_picks_are_the_twins(each_kernel, m, precision, rng, share, odd):
    scores = (rng.integers(30, size=m) / 7).astype(precision)  # with ties, also at the floor
    floor, parts = (
        float(rng.choice(scores)) * rng.choice([1, 1 + 1e-12]),
        1 + int(share**3 * (m - 1)),
    )
    if odd is not None:
        scores[rng.integers(m)] = odd
    ours, theirs = kernel.pick(scores, floor, parts), numpy_twin.pick(scores, floor, parts)
    np.testing.assert_equal(ours.peak, theirs.peak)
    np.testing.assert_allclose(ours.total, theirs.total, rtol=1e-5, atol=1e-5)
    if not np.isnan(scores).any():
        np.testing.assert_array_equal(ours.chosen, theirs.chosen)
        np.testing.assert_array_equal(ours.tops, theirs.tops)


@given(st.integers(1, 17), seeds, st.integers(0, 3), st.sampled_from([0, 3, 1e7]), st.booleans())
def test_the_bound_on_rounding_holds_in_exact_arithmetic(each_kernel, d, rng, tilt, far, single):
    """The metric is a thin, tilted solid, in which the products cancel."""
    rotation, scales = np.linalg.qr(rng.standard_normal((d, d)))[0], 10 ** rng.uniform(-6, 6, d)
    T = np.geomspace(1, 10.0**tilt, d)[:, None] * rotation / scales
    T = np.linalg.qr(T[:, ::-1], mode="r")[::-1, ::-1] if rng.random() < 0.5 else T
    metric = Metric(far * scales * rng.standard_normal(d), T, np.empty((0, d)))
    y = rng.standard_normal((d, 6))
    X = (
        metric.span @ (y / np.linalg.norm(y, axis=0) * [0.01, 1, 1, 1, 1, 50])
        + metric.center[:, None]
    )
    single &= metric.single_is_safe
    exactly = np.vectorize(Fraction, otypes=[object])
    squares = ((exactly(T) @ (exactly(X) - exactly(metric.center)[:, None])) ** 2).sum(axis=0)
    error = Fraction(metric.error(single))
    for found, square in zip(metric.kernel(single)(X)[0].tolist(), squares, strict=True):
        radius = Fraction(float(square) ** 0.5)
        slack = error * max(radius, 1)
        assert max(radius - slack, 0) ** 2 <= Fraction(found) <= (radius + slack) ** 2


def test_a_rows_radius_does_not_depend_on_its_place_in_a_tile(each_kernel):
    if each_kernel == "numpy":
        pytest.skip("BLAS treats the ends of a product differently")
    rng = np.random.default_rng(0)
    X, measure = (
        rng.standard_normal((11, 700)),
        Kernel(rng.random(11), rng.random((11, 11), "f4"), 11),
    )
    pieces = [measure(piece.copy(order="F"))[0] for piece in np.split(X, [1, 30, 277], axis=1)]
    np.testing.assert_array_equal(np.concatenate(pieces), measure(X)[0])


@needs_compiled
def test_the_compiled_kernel_refuses_what_it_cannot_read():
    compiled = kernel.compiled
    X, c, T, out = np.ones((3, 5)), np.zeros(3), np.eye(3), np.empty(5)
    whole = Columns(pa.record_batch({name: [1, 2, 3, 4, 5] for name in "abc"})).capsules
    for arguments in (
        (X.astype(int), c, T, 3, out),
        (X.astype(X.dtype.newbyteorder()), c, T, 3, out),
        (X[0], c, T, 3, out),
        (X[:0], c, T, 0, out),
        (whole, c, T, 3, out),
        (whole[::-1], c, T, 3, out),
        (pa.array([1.0]).__arrow_c_array__(), c, T, 3, out),
        (X, c[:2], T, 3, out),
        (X, unaligned(c), T, 3, out),
        (X, c, np.eye(4), 3, out),
        (X, c, T, 4, out),
        (X, c, T, 2, out),  # no room for the squares across the flat
        (X, c, T, 3, out[:4]),
        (X, c, T, 3, out.astype("f4")),
    ):
        with pytest.raises(ValueError):
            compiled.measure(*arguments, True)
    steps, codes = np.empty(5, "f4"), np.empty((5, 3), "i1")
    for arguments in (
        (T, 3, out, True, (0, steps, codes)),
        (T.astype("f4"), 2, np.empty(10, "f4"), True, (0, steps, codes)),
        (T.astype("f4"), 3, out.astype("f4"), True, (0, steps[:4], codes)),
        (T.astype("f4"), 3, out.astype("f4"), True, (0, steps, codes[:4])),
    ):
        with pytest.raises(ValueError):
            compiled.measure(X, c, *arguments)
    for place in -1, 5:
        with pytest.raises(ValueError, match="outside the tile"):
            compiled.take(X, np.array([place]), np.empty(3))
    for parts in 0, 6:
        with pytest.raises(ValueError, match="segment"):
            compiled.pick(out, 0.0, parts, np.empty(20, np.int64))


def test_every_kernel_gives_the_same_fit_and_is_named_in_it(each_kernel, tmp_path):
    X = np.random.default_rng(0).standard_normal((30_000, 5))
    X[::1000, 2] = np.nan
    result = mvce.fit(write_parquet(tmp_path / "rows.parquet", X, row_group_size=7001))
    assert (result.status, result.rows_skipped, result.work["kernel"]) == (
        "optimal",
        30,
        each_kernel,
    )
    X = X[~np.isnan(X[:, 2])]
    y, u = (X - result.center) @ result.transform.T, [row["weight"] for row in result.support]
    assert np.square(y).sum(axis=1).max() <= 1
    rows = np.array([row["row"] for row in result.support])
    S = np.cov(y[rows - rows // 1000 - 1].T, aweights=u, bias=True)
    assert -np.linalg.slogdet(5 * S)[1] < 1e-8


def test_the_environment_chooses_the_kernel(tmp_path):
    path = write_parquet(tmp_path / "rows.parquet", np.random.default_rng(0).random((50, 2)))
    done = mvce_command("fit", path, "--json", env=os.environ | {"MVCE_KERNEL": "numpy"})
    assert '"kernel": "numpy"' in done.stdout


@pytest.mark.skipif(not os.environ.get("MVCE_REQUIRE_COMPILED"), reason="compiling is optional")
def test_the_kernel_was_compiled():
    assert "portable" in kernel.AVAILABLE
