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
    only later migrations are left to run. A Prefect that cannot go on from it builds its own.
    """
    database = provide_database_interface()
    if not path.exists():
        _create(path)
        try:
            return await database.create_db()
        except Exception:  # nothing is in the file yet, and a persistent fault comes again below
            await (await database.engine()).dispose()
            _delete(path)
    return await database.create_db()


def _delete(path: Path) -> None:
    """With its journal, which a new file of that name would take for its own."""
    for file in path, *path.parent.glob(f"{path.name}-*"):
        file.unlink(missing_ok=True)


def _create(path: Path) -> None:
    """The file appears whole or not at all, whenever the process is killed."""
    _delete(path)
    draft = path.with_name(f"{path.name}-new")
    with closing(sqlite3.connect(draft)) as database:
        database.executescript(files("mvce.service").joinpath("schema.sql").read_text())
    draft.rename(path)
