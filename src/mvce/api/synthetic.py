"""The paper's three families of data, for demos, tests and benchmarks."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats
from mvce.base.errors import InputError
from mvce.base.io.atomic import replacing
from mvce.base.io.parquet_writer import ParquetRows
from mvce.base.threads import cores, ordered_map

FAMILIES = ("gaussian", "lognormal", "cauchy")
_GROUP_CELLS = 10_000_000
_GROUP_ROWS = 250_000


def draw(family: str, rows: int, dims: int, rng: np.random.Generator) -> Floats:
    """An array of rows × dims. Cauchy rows have a uniform direction and a Cauchy length."""
    columns = rng.standard_normal((dims, rows))
    if family == "lognormal":
        np.exp(columns, out=columns)
    elif family == "cauchy":
        columns *= rng.standard_cauchy(rows) / np.sqrt(np.einsum("ij,ij->j", columns, columns))
    elif family != "gaussian":
        raise InputError(f"There is no family {family!r}. Choose from {', '.join(FAMILIES)}.")
    return columns.T


def generate(family: str, rows: int, dims: int, files: int, seed: int, out: Path) -> list[Path]:
    """Write a lake of Parquet files into a folder. A file that exists is never replaced.

    The names hold the seed, so another seed adds files to the same lake.
    """
    for name, value, least in (
        ("rows", rows, 1),
        ("dims", dims, 1),
        ("files", files, 1),
        ("seed", seed, 0),
    ):
        if value < least:
            raise InputError(f"--{name} must be at least {least}, not {value}.")
    if files > rows:
        raise InputError(f"--files {files} is more than --rows {rows}. Ask for fewer files.")
    paths = [out / f"{family}-{seed}-{index:05}.parquet" for index in range(files)]
    if taken := next((path for path in paths if path.exists()), None):
        raise InputError(f"{taken} exists. Remove it, or give another --out or --seed.")
    out.mkdir(parents=True, exist_ok=True)
    schema = pa.schema([(f"x{j}", pa.float64()) for j in range(dims)])
    group = max(1, min(_GROUP_ROWS, _GROUP_CELLS // dims))

    def write(index: int) -> Path:
        rng, path = np.random.default_rng([seed, index]), paths[index]
        size = rows * (index + 1) // files - rows * index // files
        with (
            replacing(path, durable=False) as sink,
            closing(ParquetRows(sink, 8 * group * dims, 9 * group * dims)) as writer,
        ):
            for at in range(0, size, group):
                columns = draw(family, min(group, size - at), dims, rng).T
                writer.write(pa.Table.from_arrays(list(columns), schema=schema))
        return path

    return list(ordered_map(write, range(files), min(cores(), 4)))
