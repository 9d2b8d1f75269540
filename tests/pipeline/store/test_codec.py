"""Values come back exactly, or not at all."""

import math
import zipfile

import numpy as np
import pytest

from mvce.pipeline.store import codec
from mvce.scan.rows import Rows
from mvce.scan.state import Weighted


@pytest.fixture
def entry(tmp_path):
    values = np.asfortranarray(np.random.default_rng(0).standard_normal((5, 3)))
    value = (Weighted(Rows(np.arange(10)[::2], values), np.empty(0)), {"a": [math.inf, None]})
    packed = codec.pack(value, "key")
    packed.write(tmp_path / "entry.npz")
    return tmp_path / "entry.npz", value, packed.checksum


def test_a_value_comes_back_with_its_types_and_its_order_in_memory(entry):
    path, (weighted, plain), checksum = entry
    (found, found_plain), found_checksum = codec.read(path, "key")
    assert (found_plain, found_checksum) == (plain, checksum)
    assert np.array_equal(found.rows.values, weighted.rows.values)
    assert found.rows.values.flags.f_contiguous
    assert found.rows.ids.tolist() == [0, 2, 4, 6, 8]
    assert found.weights.shape == (0,)


def test_a_file_answers_only_to_its_own_key_and_format(entry, monkeypatch):
    assert codec.read(entry[0], "another") is None
    monkeypatch.setattr(codec, "FORMAT", codec.FORMAT + 1)
    assert codec.read(entry[0], "key") is None


def test_no_flipped_bit_or_cut_changes_a_value(entry):
    path, _, checksum = entry
    whole, refused = path.read_bytes(), 0
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        if found := codec.read(path, "key"):  # some bytes of a zip file mean nothing
            assert codec.pack(found[0], "key").checksum == checksum
        else:
            refused += 1
    assert refused > len(whole) // 6
    for size in 0, 10, len(whole) // 2, len(whole) - 1:
        path.write_bytes(whole[:size])
        assert codec.read(path, "key") is None


def test_a_sound_archive_with_other_numbers_is_refused(entry):
    path = entry[0]
    with np.load(path) as archive:
        members = dict(archive)
    members["array1"] = members["array1"] * 2
    np.savez(path, **members)
    assert zipfile.ZipFile(path).testzip() is None
    assert codec.read(path, "key") is None


def test_nothing_is_pickled():
    with pytest.raises(TypeError, match="cannot be stored"):
        codec.pack({1, 2}, "key")
