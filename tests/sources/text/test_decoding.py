import bz2
import codecs
import gzip
import lzma
import zipfile
from io import BytesIO

import numpy as np
import pytest

TEXT = "größe,y\n1.5,2\n-3,4.25\n"
TABLE = {"größe": [1.5, -3], "y": [2, 4.25]}


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (TEXT.encode(), "utf-8"),
        (TEXT.encode("utf-8-sig"), "utf-8"),
        (TEXT.encode("utf-16"), "utf-16"),
        (codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"), "utf-16"),
        (TEXT.encode("utf-16-le"), "utf-16-le"),
        (TEXT.encode("utf-16-be"), "utf-16-be"),
        (TEXT.encode("utf-32"), "utf-32"),
        (TEXT.encode("cp1252"), "cp1252"),
        (TEXT.encode().replace("ö".encode(), b"\xf6"), "cp1252"),
        (TEXT.encode() + b"\x1a", "utf-8"),
        (gzip.compress(TEXT.encode("utf-16")), "utf-16"),
        (gzip.compress(TEXT[:11].encode()) + gzip.compress(TEXT[11:].encode()), "utf-8"),
        (bz2.compress(TEXT.encode()), "utf-8"),
        (lzma.compress(TEXT.encode()), "utf-8"),
    ],
    ids=range(14),
)
def test_encodings_and_compression(read, content, encoding):
    assert read(content) == TABLE
    assert read.guesses["encoding"] == encoding


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "cp932"])
def test_another_code_page_changes_no_number_and_a_flag_mends_the_names(read, encoding):
    content = "вес,y\n1.5,2\n".encode(encoding)
    assert list(read(content).values()) == [[1.5], [2]]
    assert read(content, encoding=encoding) == {"вес": [1.5], "y": [2]}


def test_a_filter_on_text_in_a_guessed_code_page_is_refused(read):
    content = "city,y\nТверь,2\n".encode("cp1251")
    assert "--encoding" in read.refusal(content, where="city <> 'Тверь'")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("end", ["\r", "\n", "\r\n"])
def test_line_ends_count_once_across_blocks(read, small_blocks, end, encoding):
    lines = ["é,x", *(f"é,{k}" for k in range(900))]
    assert read(end.join(lines).encode(encoding))["x"] == list(range(900))
    assert "line 902:" in read.refusal(end.join([*lines, "é,oops"]).encode(encoding))


def zipped():
    with zipfile.ZipFile(buffer := BytesIO(), "w") as archive:
        archive.writestr("data.csv", TEXT)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (gzip.compress(TEXT.encode())[:-9], {}, "truncated or corrupt"),
        (gzip.compress(TEXT.encode())[:-8] + bytes(8), {}, "truncated or corrupt"),
        (TEXT.encode("utf-16")[:-1], {}, "not whole utf-16"),
        (TEXT.encode("cp1252"), {"encoding": "utf8"}, "not whole utf-8"),
        (TEXT, {"encoding": "klingon"}, "--encoding must be"),
        (TEXT, {"encoding": "hex"}, "--encoding must be"),
        (zipped()[:-30], {}, "cut short"),
        ('{"x": 1,\n "y": 2}\n', {}, "not one whole object a line"),
        ("[1, 2, 3]\n[4, 5, 6]\n", {}, "JSON"),
        ("<!DOCTYPE html>\n<p>1,2,3</p>\n", {}, "HTML"),
        (np.random.default_rng(0).bytes(5000), {}, "neither text nor"),
        (bytes(5000), {}, "neither text nor"),
    ],
    ids=range(12),
)
def test_what_is_not_whole_text_is_refused(read, content, options, words):
    assert words in read.refusal(content, **options)
