import pyarrow.parquet as pq
import pytest

from mvce.errors import InputError
from mvce.options import Options
from mvce.sources.text import convert, decoding


class Reader:
    """Converts some text, and gives back its columns or the refusal."""

    def __init__(self, folder):
        self.source, self.target = folder / "data.csv", folder / "data.parquet"

    def __call__(self, content, **options):
        self.source.write_bytes(content.encode() if isinstance(content, str) else content)
        self.guesses = convert(self.source, self.target, Options(**options), "data.csv")
        with pq.ParquetFile(self.target) as file:
            self.schema = file.schema_arrow
            return file.read().to_pydict()

    def refusal(self, content, **options):
        self.target.unlink(missing_ok=True)
        with pytest.raises(InputError) as caught:
            self(content, **options)
        assert not self.target.exists()
        return str(caught.value)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Have a small file cross many of the boundaries that a large one does."""
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 251)
