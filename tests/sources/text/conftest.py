import pyarrow.parquet as pq
import pytest

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.sources.convert.converters import convert_file
from mvce.sources.convert.job import Conversion
from mvce.sources.notation import settle_notation
from mvce.sources.schema.choice import Labels
from mvce.sources.text import decoding


class Reader:
    """Converts some text, and gives back its columns or the refusal."""

    def __init__(self, folder):
        self.source, self.target = folder / "data.csv", folder / "data.parquet"

    def __call__(self, content, labels=None, **options):
        self.source.write_bytes(content.encode() if isinstance(content, str) else content)
        self.convert("data.csv", Options(**options), Labels(labels or {}))
        with pq.ParquetFile(self.target) as file:
            self.schema = file.schema_arrow
            return file.read().to_pydict()

    def convert(self, label, options, labels):
        self.guesses = convert_file(Conversion(self.source, self.target, options, label, labels))
        settle_notation({label: self.guesses}, None, {})

    def refusal(self, content, **options):
        with pytest.raises(InputError) as caught:
            self(content, **options)
        return str(caught.value)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Have a small file cross many of the boundaries that a large one does."""
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 251)
