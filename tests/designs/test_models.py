"""--model, --factors, --distinct and --augment, against model matrices that are built by hand."""

import json
from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.cli import main

PLANT = pa.Table.from_pylist(
    [
        {"heat": heat, "hours": hours, "catalyst": catalyst}
        for heat, hours, catalyst in product((150, 175, 200), (1, 2), "ABC")
    ]
)


def rows_of(design):
    return [run["row"] for run in design.runs]


def plant_terms(table, model):
    heat, hours = (table["heat"].to_numpy() - 175) / 25, table["hours"].to_numpy()
    b, c = (np.array(table["catalyst"].to_pylist()) == level for level in "BC")
    terms = [np.ones(len(table)), heat, hours, b, c]
    if model != "linear":
        terms += [heat * hours, heat * b, heat * c, hours * b, hours * c]
    return np.column_stack(terms + [heat**2] * (model == "quadratic"))


def efficiency_among(F, A):
    """Against weights from the multiplicative algorithm, which can only overstate it."""
    u, p = np.full(len(F), 1 / len(F)), F.shape[1]
    for _ in range(1500):
        u *= np.einsum("ij,ij->i", F @ np.linalg.inv((F.T * u) @ F), F) / p
    return (np.linalg.det(A.T @ A / len(A)) / np.linalg.det((F.T * u) @ F)) ** (1 / p)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pyarrow.csv.write_csv(PLANT, "plant.csv")

    def run(*words):
        assert main(["design", "plant.csv", *words]) == 0
        text = capsys.readouterr().out
        return json.loads(text) if "--json" in words else " ".join(text.split())

    return run


@pytest.mark.parametrize(
    ("model", "runs"), [("linear", 12), ("interactions", 12), ("quadratic", 13)]
)
def test_the_efficiency_is_that_of_the_models_terms(model, runs):
    design, F = mvce.design(PLANT, runs, model=model, factors="catalyst"), plant_terms(PLANT, model)
    assert design.parameters == len(design.terms) + 1 == F.shape[1]
    truth = efficiency_among(F, F[rows_of(design)])
    assert 0.9 < truth - 1e-5 < design.efficiency <= truth + 1e-12


def test_a_column_that_is_left_out_is_named_with_its_flag(command):
    assert "catalyst (text): to use, name in --factors" in command("--runs=8")
    left_out = command("--runs=8", "--columns=heat", "--json")["left_out"]
    assert {name: why["flag"] for name, why in left_out.items()} == {
        "hours": "--columns",
        "catalyst": "--factors",
    }


def test_the_terms_are_named_and_the_square_of_two_levels_is_dropped(command):
    words = "--runs=18", "--model=quadratic", "--factors=catalyst"
    design = command(*words, "--json")
    assert " ".join(design["terms"]) == (
        "heat hours catalyst[B] catalyst[C] heat*hours heat*catalyst[B] heat*catalyst[C] "
        "hours*catalyst[B] hours*catalyst[C] heat^2"
    )
    assert (design["dropped"], design["left_out"]) == (["hours^2"], {})
    assert design["factors"] == {"catalyst": ["A", "B", "C"]}


def test_an_interaction_with_no_candidate_is_dropped():
    design = mvce.design(
        {"a": list("xxy"), "b": list("pqp")}, 3, model="interactions", factors="a,b"
    )
    assert (design.terms, design.dropped) == (["a[y]", "b[q]"], ["a[y]*b[q]"])
    assert "a[y]*b[q]: dropped" in repr(design)


def test_a_square_survives_a_distant_zero():
    design = mvce.design({"time": 1.7e9 + np.arange(11)}, 3, model="quadratic")
    assert (rows_of(design), design.dropped) == ([0, 5, 10], [])


@pytest.mark.parametrize(
    "levels",
    [
        pa.array([10, 9, None, 10]),
        pa.array([0.1, 0.2, np.nan, 0.1], pa.float32()),
        pa.array([True, False, None, True]),
        pa.array(["b", "a", "", "b"]).dictionary_encode(),
        pa.array([1, 2, None, 1], pa.date32()),
    ],
    ids=lambda levels: str(levels.type),
)
def test_a_factor_may_be_of_any_type_and_a_row_without_a_level_is_skipped(levels):
    design = mvce.design(pa.table({"kind": levels}), 2, factors=["kind"])
    assert (rows_of(design), design.parameters, design.rows_skipped) == ([0, 1], 2, 1)


def test_without_an_intercept_every_level_is_a_term():
    design = mvce.design({"kind": list("abc")}, 3, factors="kind", centered=True)
    assert design.terms == ["kind[a]", "kind[b]", "kind[c]"]


def test_levels_stay_with_their_rows_across_tiles_files_and_partitions(tmp_path):
    rng = np.random.default_rng(0)
    for site in "north", "south":
        x, kind = rng.uniform(-0.9, 0.9, 70_000), rng.choice(["a", "b"], 70_000)
        x[[5, 30_001, 66_000, 69_999]], kind[[5, 30_001, 66_000, 69_999]] = (
            [-1, -1, 1, 1],
            [*"abab"],
        )
        (folder := tmp_path / f"site={site}").mkdir()
        pq.write_table(pa.table({"x": x, "kind": kind}), folder / "0.parquet", 67_000)
    design = mvce.design(tmp_path, 8, model="interactions", factors="kind,site", memory="256MiB")
    assert rows_of(design) == [5, 30_001, 66_000, 69_999] * 2 and design.efficiency > 1 - 1e-6


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("made", [0, 2])
def test_the_new_runs_are_the_best_of_all(distinct, made):
    X = np.random.default_rng(1).lognormal(size=(10 + made, 2))
    F = np.column_stack([np.ones(len(X)), X, X.prod(axis=1)])
    augment = X[10:] if made else None
    design = mvce.design(X[:10], 6, model="interactions", distinct=distinct, augment=augment)
    every = F[list((combinations if distinct else combinations_with_replacement)(range(10), 6))]
    A = np.vstack([F[rows_of(design)], F[10:]])
    best = np.linalg.det(every.mT @ every + F[10:].T @ F[10:]).max()
    assert np.linalg.det(A.T @ A) == pytest.approx(best)
    assert (len(design.runs), design.runs_made) == (6, made)
    assert design.efficiency == pytest.approx(efficiency_among(F, A), abs=1e-4)


def test_distinct_runs_may_be_equal_candidates():
    design = mvce.design({"dose": [0, 0, 1, 2, 2, 0, 1, 2]}, 6, distinct=True)
    assert rows_of(design) == [0, 1, 3, 4, 5, 7]


def test_distinct_runs_reach_past_the_rows_that_a_fit_holds():
    x = np.random.default_rng(0).permutation(50_000)
    ends = np.sort(x[rows_of(mvce.design({"x": x}, 1500, distinct=True))])
    np.testing.assert_array_equal(ends, np.r_[:750, 49_250:50_000])


@pytest.mark.parametrize("first", ["first.csv", "first.parquet"])
def test_written_runs_are_augmented_and_not_made_again(command, first):
    words = "--factors=catalyst", "--distinct", "--json"
    before = command(*words, "--runs=12", f"--out={first}")
    after = command(*words, "--runs=6", f"--augment={first}", "--model=quadratic")
    assert sorted(run["row"] for run in before["runs"] + after["runs"]) == list(range(18))


def test_the_candidates_own_row_column_is_found_in_written_runs(tmp_path):
    field = {"row": [0, 1, 2], "file": list("aaa")}
    mvce.design({"row": [2], "file": ["a"]}, 1, out=tmp_path / "made.csv")
    assert rows_of(mvce.design(field, 1, augment=tmp_path / "made.csv")) == [0]


def test_the_runs_made_may_lie_beyond_the_candidates_and_hold_other_levels():
    made = pa.table(
        {"catalyst": ["A", "D"], "hours": [2, 1], "heat": [260, 150], "gain": [3, None]}
    )
    design = mvce.design(PLANT, 4, factors="catalyst", augment=made)
    assert design.parameters == 6 and design.efficiency > 0.5
    with pytest.raises(mvce.InputError, match=r"and the 2 already made\. Raise --runs to 4"):
        mvce.design(PLANT, 3, factors="catalyst", augment=made)
    assert rows_of(mvce.design([[1], [2]], 1, augment=[[-9], [9]])) == [1]


def test_trimming_goes_by_the_columns_and_spares_a_rare_level():
    table = {"x": [*range(20), 9, 999], "kind": ["usual"] * 20 + ["rare", "usual"]}
    design = mvce.design(table, 3, factors="kind", trim=1)
    assert (rows_of(design), design.rows_trimmed) == ([0, 19, 20], 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "cubic"}, "--model must be one of linear, interactions, quadratic"),
        ({"factors": "catalist"}, "Did you mean 'catalyst'"),
        ({"factors": 3}, "--factors must be a list of names"),
        ({"factors": "catalyst", "exclude": "catalyst"}, "both name 'catalyst'"),
        ({"exclude": "heat,hours"}, r"catalyst \(text\): to use, name in --factors"),
        ({"factors": "catalyst", "columns": "catalyst", "where": "catalyst = 'A'"}, "one level"),
        ({"distinct": "yes"}, "--distinct must be true or false"),
        ({"distinct": True}, "too few candidates for 20 distinct runs: 18"),
        ({"augment": {"heat": [150]}}, "no column 'hours', which the runs in --augment need"),
        ({"augment": {"heat": [150, 175], "hours": [1, None]}}, "Row 1 .* lacks a value"),
    ],
)
def test_a_request_that_cannot_be_met_is_explained(arguments, message):
    with pytest.raises(mvce.InputError, match=message):
        mvce.design(PLANT, 20, **arguments)


def test_a_factor_that_is_an_id_is_refused():
    with pytest.raises(mvce.InputError, match=r"'id'.* levels, each of which is a term"):
        mvce.design({"id": np.arange(20_000)}, 5, factors="id")
