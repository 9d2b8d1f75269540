"""The SQL of the view through which users query a dataset's rows."""

import glob

from mvce.base.io.arrow import ROW_NUMBER
from mvce.base.io.sql import identifier, literal
from mvce.sources.manifest import Manifest


def view_name(dataset: str) -> str:
    """No table's name ends so, and a dataset may be called "runs"."""
    return f"{dataset}_rows"


def view_query(manifest: Manifest) -> str | None:
    """The rows of the very files that were scanned, and not of whatever a glob matches later.

    There is none where the files alone would show a table's deleted rows or former names.
    """
    files = [file for file in manifest.files if file.rows]
    if any(file.overlay and not file.filtered for file in files):
        return None
    paths = ", ".join(literal(glob.escape(file.parquet)) for file in files)
    keys = {key for file in files for key in file.partition}
    hive = bool(keys) and all(f"/{key}=" in file.parquet for file in files for key in keys)
    hidden = f" EXCLUDE ({identifier(ROW_NUMBER)})" if any(f.filtered for f in files) else ""
    return (
        f"SELECT *{hidden} FROM read_parquet([{paths}], union_by_name = true, "
        f"hive_partitioning = {str(hive).lower()})"
    )
