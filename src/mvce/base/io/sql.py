"""What every use of DuckDB needs. Users' text stays text, and nothing is downloaded."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import duckdb


def identifier(name: str) -> str:
    """A name of any characters, as SQL."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text of any characters, as SQL."""
    return "'" + text.replace("'", "''") + "'"


def connect(
    memory: int | None = None, path: Path | str = ":memory:"
) -> "duckdb.DuckDBPyConnection":
    """A database that downloads nothing, and reads times alike on every machine."""
    import duckdb

    database = duckdb.connect(
        path,
        config={
            "autoinstall_known_extensions": False,
            "python_enable_replacements": False,
            "temp_directory": "",
            **({"memory_limit": f"{max(memory // 3, 2**27)}B"} if memory else {}),
        },
    )
    database.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return database


def said(why: Exception) -> str:
    """A query engine's error as a clause, less the lines that show the query or its plan."""
    return str(why).partition("\n")[0].rstrip(".!")
