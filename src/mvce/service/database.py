"""Get the server's SQLite database ready."""

import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path

from prefect.server.database import provide_database_interface


async def prepare(path: Path) -> None:
    """Bring a database up to the installed Prefect's schema.

    Prefect builds a new one by replaying over a hundred migrations, which takes longer than the
    rest of its start. schema.sql is their outcome under the oldest Prefect that is supported, so
    only later migrations are left to run.
    """
    if not path.exists():
        _create(path)
    await provide_database_interface().create_db()


def _create(path: Path) -> None:
    """The file appears whole or not at all, whenever the process is killed."""
    for leftover in path.parent.glob(f"{path.name}-*"):  # the journal of a deleted database
        leftover.unlink()
    draft = path.with_name(f"{path.name}-new")
    with closing(sqlite3.connect(draft)) as database:
        database.executescript(files("mvce.service").joinpath("schema.sql").read_text())
    draft.rename(path)
