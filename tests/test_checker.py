"""The checker accepts results that are known in closed form, and rejects each kind of wrong one."""

import math

import numpy as np
import pytest

from tests import checker
from tests.support import write_parquet

# A square's corners, a row within and an incomplete one. The circle through the corners is optimal.
SQUARE = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1], [0.5, 0], [np.nan, 9]])
RADIUS = math.sqrt(2) * (1 + 1e-12)


def weighted(*weights):
    return [{"row": row, "weight": weight} for row, weight in enumerate(weights)]


def circle(radius=RADIUS, dims=2, **changes):
    return {
        "columns": [f"x{j}" for j in range(dims)],
        "centered": False,
        "rank": 2,
        "center": [0] * dims,
        "transform": np.eye(dims)[:2] / radius,
        "flat": np.eye(dims)[2:] * 1e9,
        "log_volume": math.log(math.pi * radius**2),
        "gap_bound": 1e-9,
        "rows": 5,
        "support": weighted(0.25, 0.25, 0.25, 0.25),
    } | changes


def check(result, rows=SQUARE, **how):
    support = rows[[row["row"] for row in result["support"]]]
    checker.verify(result, [rows[:3], rows[3:]], support, **how)


@pytest.mark.parametrize("centered", [False, True])
def test_the_optimum_is_accepted(centered):
    check(circle(centered=centered))


def test_the_gap_is_twice_the_log_of_the_excess_volume():
    larger = circle(RADIUS * math.exp(0.1), gap_bound=0.4)
    check(larger, gap=0.4001)
    with pytest.raises(checker.Rejected, match="prove a gap"):
        check(larger, gap=0.3999)


@pytest.mark.parametrize(
    ("wrong", "why"),
    [
        (circle(RADIUS * (1 - 1e-10)), "outside"),
        (circle(center=[1e-9, 0]), "outside"),
        (circle(center=[np.nan, 0]), "outside"),
        (circle(RADIUS * (1 + 1e-6)), "prove a gap"),
        (circle(RADIUS * (1 + 1e-8)), "is stated"),
        (circle(support=weighted(0.3, 0.2, 0.25, 0.25)), "prove a gap"),
        (circle(support=weighted(0.5, 0, 0, 0.5)), "prove a gap"),
        (circle(support=weighted(0.5, 0.5, 0.5, 0.5)), "sum to 1"),
        (circle(support=weighted(0.3, 0.3, 0.3, 0.3, -0.2)), "negative"),
        (circle(support=weighted(0.25, 0.25, 0.25, 0.25, 0, 0)), "incomplete"),
        (circle(rows=6), "5 complete rows"),
        (circle(rank=1), "rank"),
        (circle(log_volume=math.log(2 * math.pi) + 1e-5), "log volume"),
        (circle(centered=True, center=[1e-14, 0]), "origin"),
    ],
)
def test_a_wrong_result_is_rejected(wrong, why):
    with pytest.raises(checker.Rejected, match=why):
        check(wrong)


def test_a_flat_must_hold_every_row_and_hide_no_dimension():
    rows = np.column_stack([SQUARE, np.zeros(6)])
    check(circle(dims=3), rows)
    rows[4, 2] = 0.01
    with pytest.raises(checker.Rejected, match="off the flat"):
        check(circle(dims=3), rows)
    with pytest.raises(checker.Rejected, match="more dimensions"):
        check(circle(dims=3, flat=[[0, 0, 1]]), rows)


def test_every_file_counts_and_the_support_must_be_among_them(tmp_path):
    square = write_parquet(tmp_path / "square.parquet", SQUARE)
    far = write_parquet(tmp_path / "far.parquet", [[2.0, 0.0]])
    support = [row | {"file": str(square)} for row in circle()["support"]]
    checker.verify_files(circle(support=support), [square])
    with pytest.raises(checker.Rejected, match="outside"):
        checker.verify_files(circle(support=support, rows=6), [square, far])
    with pytest.raises(checker.Rejected, match="do not have"):
        checker.verify_files(circle(support=support), [far])
