import pickle
import subprocess
import sys
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mvce
from mvce.sources.parquet import reader
from tests.sources.helpers import holds, opened, places, refusal, values, write
from tests.support import verify_files

NAN = np.nan


@pytest.fixture(params=["file", "table"])
def source(request, tmp_path):
    """Columns as a file or in memory, which must read alike."""
    if request.param == "table":
        return pa.table

    def written(columns):
        try:
            pq.ParquetFile(path := write(tmp_path / "a.parquet", columns, row_group_size=2)).read()
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid) as why:
            if not pa.__version__.startswith("21."):
                raise
            pytest.skip(f"pyarrow 21 cannot store this in Parquet: {why}")
        return path

    return written


def test_every_numeric_type(source):
    types = ["int8", "uint8", "int16", "uint32", "int64", "uint64", "float16", "float32", "float64"]
    columns = {name: pa.array([1, None, 100]).cast(name) for name in types}
    for bits, kind in (32, pa.decimal32), (128, pa.decimal128), (256, pa.decimal256):
        columns[f"decimal{bits}"] = pa.array([Decimal(1), None, Decimal(100)], kind(9, 2))
    columns["dictionary"] = pa.array([1, None, 100]).dictionary_encode()
    holds(opened(source(columns)), **dict.fromkeys(columns, (1, NAN, 100)))


def test_wide_integers_beside_float32_keep_their_digits(source):
    columns = {"a": pa.array([0.5], "float32"), "b": pa.array([2**24 + 1], "int32")}
    columns["c"] = pa.array([2**64 - 2048], "uint64")
    holds(opened(source(columns)), a=[0.5], b=[2**24 + 1], c=[2**64 - 2048])


def test_what_is_left_out_is_reported(source):
    data = source(
        {
            "pose": [{"p": 1, "q": [2, 3]}] * 3,
            "name": ["a", "b", "c"],
            "flag": [True, False, None],
            "at": [datetime(1970, 1, 2), None, datetime(1970, 1, 1)],
            "null": [None] * 3,
            "typed null": pa.array([None] * 3, "int32"),
            "nan": [NAN, np.inf, None],
            "tags": [[1], [1, 2], [3]],
            "late": [None, NAN, 5.0],
            "x": [1, 2, 3],
        }
    )
    dataset = opened(data)
    holds(dataset, late=[NAN, NAN, 5], x=[1, 2, 3])
    assert dataset.left_out == {
        "pose": "nested",
        "name": "text",
        "flag": "boolean",
        "at": "time",
        "tags": "lists of unequal length",
        **dict.fromkeys(["null", "typed null", "nan"], "no values"),
    }
    chosen = opened(data, columns="x,flag,null,at")
    holds(chosen, x=[1, 2, 3], flag=[1, 0, NAN], null=[NAN] * 3, at=[86400, NAN, 0])
    assert "'name'" in refusal(data, columns="x,name")
    assert "unequal length" in refusal(data, columns="tags")
    assert "Did you mean 'late'?" in refusal(data, columns="Lat")
    assert "--exclude" in refusal(data, exclude="lat")
    assert "no numeric column" in refusal(data, exclude="x,late")


def test_times_are_seconds_in_any_unit(source):
    columns = {
        **{unit: pa.array([datetime(1970, 1, 2)], f"timestamp[{unit}]") for unit in ("s", "ns")},
        "date": [date(1970, 1, 2)],
        "span": [timedelta(days=1)],
    }
    holds(opened(source(columns), columns=list(columns)), **dict.fromkeys(columns, (86400,)))
    holds(opened(source({"clock": [time(0, 1, 1)]}), columns="clock"), clock=[61])


@pytest.mark.parametrize(
    "kind", [pa.list_(pa.float32()), pa.large_list(pa.int16()), pa.list_(pa.float64(), 2)]
)
def test_lists_of_equal_length_become_columns(source, kind):
    data = source({"v": pa.array([[1, 2], [3, None], None, [5, 6]], kind), "x": [7, 8, 9, 10]})
    first, second = [1, 3, NAN, 5], [2, NAN, NAN, 6]
    holds(opened(data), **{"v[0]": first, "v[1]": second, "x": [7, 8, 9, 10]})
    holds(opened(data, columns="v"), **{"v[0]": first, "v[1]": second})
    holds(opened(data, columns="x,v[1]"), **{"x": [7, 8, 9, 10], "v[1]": second})
    holds(opened(data, exclude="v[0],x"), **{"v[1]": second})
    assert "have 2 items" in refusal(data, columns="v[2]")
    assert "twice" in refusal(data, columns="v,v[0]")


def test_lists_that_differ_late_and_add_up_are_caught(tmp_path):
    path = write(tmp_path / "a.parquet", {"v": [[1, 2]] * 300 + [[1], [1, 2, 3]]})
    assert f"'v' of {path} differ in length" in refusal(path)


def test_missing_value_is_compared_as_each_column_stores_it(source):
    data = source(
        {
            "single": pa.array([-999.9, 1], "float32"),
            "whole": [99999999, 100000000],
            "decimal": [Decimal("-999.90"), Decimal("2.00")],
            "only": [-999.9, -999.9],
        }
    )
    dataset = opened(data, missing_value=["-999.9", "99999999", "N/A"])
    holds(dataset, single=[NAN, 1], whole=[NAN, 1e8], decimal=[NAN, 2])
    assert dataset.left_out == {"only": "no values"}


def test_a_name_that_two_columns_share_is_refused(source):
    data = source(pa.table([[1], [2], [3]], ["a", "a", "b"]))
    assert "two columns named 'a'" in refusal(data)
    holds(opened(data, exclude="a"), b=[3])


@pytest.mark.parametrize("index", [pd.Index([5, 9], name="id [1]"), pd.Index([5, 9])])
def test_pandas_index_is_left_out(tmp_path, index):
    pd.DataFrame({"x": [1, 2]}, index).to_parquet(tmp_path / "a.parquet", index=True)
    for where in (None, "x > 1"):
        dataset = opened(tmp_path, where=where)
        assert dataset.columns == ("x",)
        assert list(dataset.left_out.values()) == ["pandas index"]


def test_files_may_differ_in_order_width_and_nulls(tmp_path):
    write(tmp_path / "a.parquet", {"x": pa.array([1], "int8"), "y": [None], "note": ["a"]})
    write(tmp_path / "b.parquet", {"y": pa.array([2], "float32"), "x": [3.5]})
    dataset = opened(tmp_path)
    holds(dataset, x=[1, 3.5], y=[NAN, 2])
    assert dataset.fetch(np.array([1, 0])).to_pylist() == [
        {"x": 3.5, "y": 2, "note": None},
        {"x": 1, "y": None, "note": "a"},
    ]


@pytest.mark.parametrize("odd_name", ["a.parquet", "c.parquet"])
@pytest.mark.parametrize("odd_columns", [{"x": [1]}, {"x": [1], "y": ["2"]}])
def test_a_column_that_one_file_lacks_or_holds_as_text_is_named(tmp_path, odd_name, odd_columns):
    write(tmp_path / "b.parquet", {"x": [1], "y": [2]})
    odd = write(tmp_path / odd_name, odd_columns)
    for columns in (None, "x,y"):
        message = refusal(tmp_path, columns=columns)
        assert str(odd) in message
        assert "'y'" in message
    holds(opened(tmp_path, exclude="y"), x=[1, 1])


@pytest.mark.parametrize("name", ["part-1.parquet", "part-1"])
@pytest.mark.parametrize("damage", ["tail", "stub", "junk", "footer", "page", "checksum"])
def test_a_damaged_file_is_named(tmp_path, name, damage):
    x = {"x": np.arange(1000.0)}
    write(tmp_path / "part-0.parquet", x)
    path = write(tmp_path / name, x, compression="none", write_page_checksum=True)
    good = path.read_bytes()
    path.write_bytes(
        {
            "tail": good[:-100],
            "stub": good[:4],
            "junk": b"not found",
            "footer": good[:-200] + b"\xff" * 192 + good[-8:],
            "page": good[:4] + b"\xff" * 40 + good[44:],
            "checksum": good[:500] + b"\xff" + good[501:],
        }[damage]
    )
    assert f"Cannot read {path}: it is cut short, damaged" in refusal(tmp_path)


def test_a_row_group_that_claims_too_few_rows_is_caught(tmp_path):
    path = write(tmp_path / "a.parquet", {"x": np.zeros(37)})
    head, _, tail = path.read_bytes().rpartition(b"\x16\x4a")  # the row group's count, in Thrift
    path.write_bytes(head + b"\x16\x48" + tail)
    assert pq.read_metadata(path).row_group(0).num_rows == 36
    assert "two counts" in refusal(path)


def test_a_parquet_file_of_no_bytes_is_named(tmp_path):
    write(tmp_path / "a.parquet", {"x": [1]})
    (tmp_path / "b.parquet").touch()
    assert "b.parquet is empty" in refusal(tmp_path)


@pytest.mark.parametrize("group", [7, 70_000, 10**6])
def test_any_row_groups_give_the_same_rows(tmp_path, group):
    x = np.arange(3000.0 if group == 7 else 150_000.0)
    path = write(tmp_path / "a.parquet", {"x": x, "y": -x}, row_group_size=group)
    dataset = opened(path, columns="y,x")
    np.testing.assert_array_equal(values(dataset, budget=2**16), np.column_stack([-x, x]))
    assert len(dataset.blocks) <= 3
    last = len(dataset.blocks) - 1
    head = np.hstack(list(dataset.read(last, 2**26, head=10)))
    np.testing.assert_array_equal(head[1], x[dataset.blocks[last].start :][:10])
    ids = np.array([len(x) - 1, 0, 2999, 0])
    assert dataset.fetch(ids)["x"].to_pylist() == ids.tolist()
    assert dataset.fetch(ids[:0]).column_names == ["x", "y"]


def test_a_footer_is_parsed_once_for_all_its_row_groups(tmp_path, monkeypatch):
    path = write(tmp_path / "a.parquet", {"x": np.zeros(300_000)}, row_group_size=50_000)
    parsed, real = [], reader._reader

    def counted(source, footer, **settings):
        parsed.append(footer is None)
        return real(source, footer, **settings)

    monkeypatch.setattr(reader, "_reader", counted)
    values(opened(path))
    assert sum(parsed) == 1 < len(parsed)


def test_a_shard_is_small_and_reads_its_blocks_by_the_same_indexes(tmp_path):
    for k in range(100):
        write(tmp_path / f"{k:03}.parquet", {"x": [k, k]})
    dataset = opened(tmp_path)
    sent = pickle.dumps(dataset.shard([70, 3]))
    assert len(sent) < len(pickle.dumps(dataset)) / 5
    shard = pickle.loads(sent)
    assert (shard.rows, shard.blocks[70]) == (200, dataset.blocks[70])
    assert next(shard.read(70, 2**20)).tolist() == [[70, 70]]
    assert places(dataset)[141] == (str(tmp_path / "070.parquet"), 1)


def test_a_fit_loads_no_library_that_it_does_not_need(tmp_path):
    columns = {"x": [1, None, 3], "v": [[1.0], [2], None], "t": [date(2020, 1, 1)] * 3}
    columns["month"] = pa.array(pd.period_range("2020-01", periods=3, freq="M"))
    path = write(tmp_path / "k=1/a.parquet", columns)
    script = (
        "import sys, mvce; mvce.fit([[0, 1], [1, 0], [1, 1]]); assert 'pyarrow' not in sys.modules;"
        "assert mvce.fit(sys.argv[1]).columns == ['x', 'v[0]'];"
        "mvce.fit(sys.argv[1], columns='t,k,x');"
        "assert not {'pandas', 'polars', 'duckdb'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True, timeout=300)


def test_apache_parquet_test_files(public_data):
    refused = {
        "column_chunk_key_value_metadata": "has no rows",
        "list_columns": "no numeric column",
        "page_v2_empty_compressed": "no numeric column with values",
        "single_nan": "no numeric column with values",
    }
    paths = sorted((public_data / "parquet-testing").glob("*.parquet"))
    assert len(paths) > len(refused)
    for path in paths:
        if path.stem in refused:
            assert refused[path.stem] in refusal(path)
            continue
        result = mvce.fit(path)
        verify_files(result, [path])
        tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        numeric = [f.name for f in pq.read_schema(path) if any(test(f.type) for test in tests)]
        assert result.columns == numeric


@pytest.mark.parametrize("type_", [pa.decimal32(9, 3), pa.decimal128(38, 18), pa.decimal256(50, 2)])
def test_a_decimal_is_the_float_of_the_same_digits(source, type_):
    cents = [Decimal(number) / 100 for number in range(-10_000, 0)]
    data = source({"d": pa.array([*cents, None], type_)})
    holds(opened(data), d=[*map(float, cents), np.nan])
    assert np.isnan(values(opened(data, missing_value=[-99.99, -0.3]))).sum() == 3
    assert opened(data, missing_value=[-99.99, -0.3], where="d IS NOT NULL").rows == 9998
    assert opened(data, where="d IS NULL", columns="d").rows == 1


def test_files_joined_end_to_end_are_refused(tmp_path):
    parts = [
        write(tmp_path / name, {"x": np.arange(50.0) + 99 * len(name)}) for name in ("a", "bb")
    ]
    (tmp_path / "both.parquet").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert "both.parquet holds more than one Parquet file" in refusal(tmp_path / "both.parquet")
    holds(opened(write(tmp_path / "c", {"x": [1.5]}, write_page_index=True)), x=[1.5])


def test_an_encrypted_column_under_a_plain_footer_is_refused(tmp_path):
    encryption = pytest.importorskip("pyarrow.parquet.encryption")

    class Keys(encryption.KmsClient):
        def wrap_key(self, key, master):
            return key.hex()

    settings = encryption.CryptoFactory(lambda _: Keys()).file_encryption_properties(
        encryption.KmsConnectionConfig(),
        encryption.EncryptionConfiguration("f", column_keys={"k": ["y"]}, plaintext_footer=True),
    )
    path = write(tmp_path / "a.parquet", {"x": [1], "y": [2]}, encryption_properties=settings)
    assert f"{path} is encrypted" in refusal(path)
