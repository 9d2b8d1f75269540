"""The stored form: read back exactly, strict about damage, and tolerant of all else."""

import codecs
import json

import numpy as np
import pytest

import mvce
from mvce import InputError
from mvce.results.loading import from_json

ROWS = np.random.default_rng(0).standard_normal((30, 3))


@pytest.fixture(scope="module")
def stored():
    return mvce.fit(ROWS).to_json().replace('"x0"', '"größe"')


def loaded(tmp_path, content):
    path = tmp_path / "result.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return mvce.load(path)


@pytest.mark.parametrize(
    "X",
    [ROWS, ROWS[:1], ROWS[:2], ROWS[:, :1], ROWS * [1e-100, 1, 1e100], ROWS * [1, 0, 1] + 1e9],
    ids=["full", "point", "segment", "one column", "scales", "flat"],
)
def test_a_result_reads_back_exactly(X, tmp_path):
    result = mvce.fit(X)
    back = loaded(tmp_path, result.to_json().encode())
    assert back.to_json() == result.to_json() == mvce.load(result.to_json()).to_json()
    assert (back.transform.shape, back.flat.shape) == (result.transform.shape, result.flat.shape)
    assert back.ellipsoid.contains(X).all()


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),  # what `>` writes in Windows PowerShell
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-32"),
        lambda text: (" \r\n" * 2000 + text.replace("\n", "\r\n") + "\r\n\r\n").encode(),
        lambda text: text.replace('"rank": 3', '"rank": 3.0').encode(),
    ],
)
def test_another_program_may_have_saved_it(stored, encode, tmp_path):
    text = json.dumps(json.loads(stored), indent=2, ensure_ascii=False)
    assert json.loads(loaded(tmp_path, encode(text)).to_json()) == json.loads(stored)


def test_text_may_keep_its_byte_order_mark(stored):
    assert from_json("\ufeff" + stored, "text").rows == 30


def test_fields_from_a_later_version_are_harmless(stored, tmp_path):
    document = json.loads(stored) | {"ellipsoid": 1, "to_json": 2, "novel": {"a": [None]}}
    for part in document["work"], document["sample"], document["support"][0], document["preview"]:
        part["novel"] = ["anything"]
    result = loaded(tmp_path, document)
    assert result.ellipsoid.contains(ROWS).all()
    assert "covers all 30 rows" in str(result)
    assert json.loads(result.to_json())["work"]["novel"] == ["anything"]


def test_only_the_first_fields_of_format_1_are_needed(tmp_path):
    document = {
        "format": 1,
        "status": "optimal",
        "columns": ["x", "y"],
        "centered": False,
        "rank": 2,
        "center": [0, 0],
        "transform": [[1, 0], [0, 0.5]],
        "flat": [],
        "log_volume": 1.8379,
        "gap_bound": 0,
        "rows": 4,
        "rows_skipped": 0,
        "support": [{"file": None, "row": 0, "weight": 1}],
        "sample": {"rows": 4, "gap": 0},
        "work": {"rows_read": 4, "rounds": 1, "seconds": {}, "cached": []},
    }
    result = loaded(tmp_path, document)
    assert result.ellipsoid.radii == pytest.approx([2, 1])
    assert "covers all 4 rows" in mvce.report(result)
    for key in document.keys() - {"format"}:
        with pytest.raises(InputError, match=f"is damaged: it has no {key}\\."):
            loaded(tmp_path, {name: document[name] for name in document.keys() - {key}})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3, "center": "new"}, "has format 3, and this mvce reads up to 2. Upgrade"),
        ({"format": "1"}, "states no format"),
        ({"format": 0}, "states no format"),
        ({"status": "fine"}, 'status must be optimal or covering, not "fine"'),
        ({"columns": "abc"}, "columns must be a list"),
        ({"columns": ["a", "b", "a"]}, "each once"),
        ({"columns": ["a", "b", 3]}, r"columns\[2\] must be text"),
        ({"rank": 4}, "rank is 4, and there are 3 columns"),
        ({"rank": 2}, r"transform has shape \(3, 3\), and must have \(2, 3\)"),
        ({"rows": -1}, "rows must be a whole number"),
        ({"rows": 2.5}, "rows must be a whole number"),
        ({"rows": True}, "rows must be a whole number"),
        ({"centered": True}, "center is not the origin"),
        ({"center": [0, 0]}, "center has shape"),
        ({"center": [0, 0, None]}, "center must hold finite numbers"),
        ({"center": [0, 0, "1"]}, "center must hold finite numbers"),
        ({"center": [0, 0, float("nan")]}, "center must hold finite numbers"),
        ({"center": [0, 0, 10**400]}, "center must hold finite numbers"),
        ({"transform": [1, 0, 0, 0, 1, 0, 0, 0, 1]}, "transform has shape"),
        ({"transform": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "rows of one length"),
        ({"transform": [[1, 0, 0], [0, 1, 0], [0, 0, 0]]}, "bounded ellipsoid"),
        ({"transform": [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]]}, "bounded ellipsoid"),
        ({"log_volume": float("inf")}, "log_volume must be a finite number"),
        ({"gap_bound": -1e-3}, "cannot be negative"),
        ({"support": [{"file": None, "row": 1}]}, r"it has no support\[0\].weight"),
        ({"work": None}, "work must be an object, not null"),
        ({"missing": {"a": "many"}}, r"missing\['a'\] must be a whole number"),
        ({"dominant": {"rows": 1}}, "it has no dominant.rows_exact"),
        ({"preview": {"rows": [[1]], "support": [], "leverage": []}}, "must have 3 values"),
    ],
)
def test_damage_is_named(stored, change, message, tmp_path):
    with pytest.raises(InputError, match=f"result.json .*{message}"):
        loaded(tmp_path, json.loads(stored) | change)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b'{"format": 1,\n"rank": ', "cut short or broken at line 2, column 9"),
        (b"a,b\n1,2\n" * 1000, "it is not JSON"),
        (b"PAR1\x15\x04\xff\xfe" * 1000, "it is not JSON|not text"),
        ('{"format": 1, "columns": ["größe"]}'.encode("cp1252"), "not text in UTF-8"),
        (b"[1, 2]", "states no format"),
        (b'{"a":' * 100_000, "cannot be read"),
    ],
    ids=["empty", "cut", "csv", "parquet", "code page", "list", "deep"],
)
def test_another_kind_of_file_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=f"result.json is not an mvce result: .*({message})"):
        loaded(tmp_path, content)


def test_a_path_that_cannot_be_read_is_named(tmp_path):
    for path in tmp_path, tmp_path / "absent.json":
        with pytest.raises(InputError, match=f"Cannot read .*{path.name}"):
            mvce.load(path)
