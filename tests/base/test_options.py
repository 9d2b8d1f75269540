"""Options are checked and normalised in one place."""

import numpy as np
import pytest

from mvce import InputError
from mvce.base.options import Options


@pytest.mark.parametrize(
    ("name", "given", "kept"),
    [
        ("columns", 'a,"b,c"', ("a", "b,c")),
        ("columns", ["a,b"], ("a,b",)),
        ("columns", set("dbeca"), tuple("abcde")),
        ("exclude", [], None),
        ("exclude", "", None),
        ("exclude", "a,a", ("a", "a")),
        ("tol", "1e-6", 1e-6),
        ("sample_size", "1e4", 10_000),
        ("sample_size", "2.50%", "2.5%"),
        ("trim", "0%", 0),
        ("memory", "512MiB", 2**29),
        ("memory", "4 GB", 4 * 10**9),
        ("memory", "2G", 2**31),
        ("missing_value", -999, ("-999",)),
        ("seed", None, 0),
    ],
)
def test_values_are_normalised(name, given, kept):
    assert getattr(Options.of({name: given}), name) == kept


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tol": 0}, "--tol must be a number between 0 and 1"),
        ({"tol": "nan"}, "--tol"),
        ({"epsilon": 1}, "--epsilon"),
        ({"sample_size": "120%"}, "--sample-size"),
        ({"sample_size": 0.5}, "--sample-size"),
        ({"sample_size": 0}, "--sample-size must be more than 0"),
        ({"trim": "100%"}, "--trim must leave some rows"),
        ({"seed": -1}, "--seed"),
        ({"memory": "lots"}, "--memory must be a size"),
        ({"memory": "1MiB"}, "--memory must be at least"),
        ({"solver": "newton"}, "one of wa-newton, wa, fixed-point"),
        ({"centered": "no"}, "--centered must be true or false"),
        ({"columns": "a,a"}, "each column once"),
        ({"columns": []}, "at least one column"),
        ({"columns": "a\nb"}, "on one line"),
        ({"exclude": 3}, "--exclude must be a list of names"),
        ({"scores": np.ones(300)}, "salsa, not this ndarray.$"),
        ({"centered": np.ones(300)}, "true or false, not this ndarray.$"),
        ({"epsilon": 0.1, "sample_size": 5}, "Give one"),
        ({"centred": True}, "Did you mean 'centered'"),
    ],
)
def test_senseless_values_are_named(values, message):
    with pytest.raises(InputError, match=message):
        Options.of(values)


def test_a_stage_depends_on_its_own_options_and_earlier_ones():
    options = Options(columns=("a",), seed=3, tol=1e-4)
    assert options.changed("ingest") == {"columns": ["a"]}
    assert options.changed("score") == {"columns": ["a"], "seed": 3}
    assert Options.of(options.changed()) == options
