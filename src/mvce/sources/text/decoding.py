"""From a file's bytes to UTF-8 with LF line ends, whatever its encoding."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from mvce.base.errors import InputError

BLOCK_BYTES = 2 * 2**20
_HEAD_BYTES = 2**16

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",  # it starts with UTF-16's mark, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    rb"(?s).{257}ustar[ \0]": "a tar archive. Unpack it",
    rb"%PDF-": "a PDF document. Export its table as CSV",
    rb"(?i)\s*<(\?xml|!doctype|html)": "XML or HTML. Export its table as CSV",
    rb'\s*(\[\s*)*(\{\s*"|\[\s*[\[\r\n]|\[[-\d.eE ]+,)': "JSON. Convert it to CSV or Parquet",
}
_CONTROLS = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])


class Decoder:
    """Reads one file, as often as asked.

    With no mark and no `encoding`, bytes that are not UTF-8 are taken as Windows-1252. Digits are
    the same in every code page, so a wrong guess can misspell a word but cannot change a number.
    """

    def __init__(self, path: Path, label: str, encoding: str | None) -> None:
        self._path, self._label = path, label
        self.guessed_code_page = False
        self.unended = b""  # the last line, once it has been read, if it has no line end
        self.block_count = -(-path.stat().st_size // BLOCK_BYTES)
        head = next(self._raw(_HEAD_BYTES), b"")
        for magic, what in _OTHER_FORMATS.items():
            if re.match(magic, head):
                raise InputError(f"{label} is {what}.")
        self._codec = _known(encoding) if encoding else _marked(head)
        if not self._codec and _is_binary(head):
            raise InputError(
                f"{label} is neither text nor a format that mvce reads. Convert it to CSV or "
                "Parquet, or if it is text, give its --encoding."
            )

    @property
    def encoding(self) -> str:
        """The encoding of what has been read so far."""
        return self._codec or ("cp1252" if self.guessed_code_page else "utf-8")

    def blocks(self) -> Iterator[bytes]:
        """Yield the text in blocks of whole lines, each of which ends with LF."""
        rest, first = b"", True
        for data in self._transcoded() if self._codec else self._raw(BLOCK_BYTES):
            data = rest + (data.removeprefix(codecs.BOM_UTF8) if first else data)
            first = False
            # A CR at the very end may be half of a CRLF.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            if end:
                yield self._tidy(data[:end])
            elif len(data) > 8 * BLOCK_BYTES:
                raise InputError(
                    f"{self._label} has a line of over {8 * BLOCK_BYTES // 2**20} MiB, so it is "
                    "not a table with one row a line. Convert it to CSV or Parquet."
                )
            rest = data[end:]
        if rest := rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
            last = self._tidy(rest + b"\n")
            self.unended = b"" if rest.endswith(b"\r") else last
            yield last

    def _raw(self, size: int) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            while data := file.read(size):
                yield data

    def _transcoded(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for data in self._raw(BLOCK_BYTES):
                yield decoder.decode(data).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as why:
            raise InputError(
                f"{self._label} is not whole {self.encoding} text "
                f"({getattr(why, 'reason', why)}). Give its true --encoding, or export it again."
            ) from None

    def _tidy(self, block: bytes) -> bytes:
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError:
            self.guessed_code_page = True
            text = block.decode(errors="surrogateescape")
            block = re.sub("[\udc80-\udcff]+", _as_cp1252, text).encode()
        return block.replace(codecs.BOM_UTF8, b"")  # joined files keep their marks


def _is_binary(head: bytes) -> bool:
    """Text may have a few control codes, and fixed-width exports pad theirs with zeros."""
    controls = len(head) - len(head.translate(None, _CONTROLS))
    return controls > 2 + len(head) / 50 or head.count(0) > len(head) / 2


def _as_cp1252(run: re.Match[str]) -> str:
    return run[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _known(encoding: str) -> str:
    try:
        "x".encode(encoding)  # unlike a look-up, this refuses codecs that are not for text
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding must be a name such as utf-8, utf-16 or cp1252, not {encoding!r}."
        ) from None
    return codecs.lookup(encoding).name


def _marked(head: bytes) -> str | None:
    """The wide encoding that a byte-order mark, or a zero in every other byte, gives away."""
    for bom, codec in _BOMS.items():
        if head.startswith(bom):
            return codec
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
