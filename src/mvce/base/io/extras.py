"""Optional libraries. One that is too old may misread data without an error, so it is refused."""

import re
from importlib import import_module
from typing import Any

from mvce.base.errors import InputError

# Each library's extra, and its oldest version that will do, as in pyproject.toml.
EXTRAS = {
    "deltalake": ("delta", "1.7"),
    "prefect_dask": ("dask", "0.3.7"),
    "pyiceberg": ("iceberg", "0.12"),
}


def optional(library: str, need: str) -> Any:
    """Import a library. `need` says what needs it, as the start of a sentence."""
    try:
        module = import_module(library)
    except ImportError:
        require_version(library, None, need)
        raise
    require_version(library, module.__version__, need)
    return module


def require_version(library: str, installed: str | None, need: str) -> None:
    """Refuse a library that is missing, or too old."""
    extra, least = EXTRAS[library]
    if installed is None:
        raise InputError(f"{need} needs {library}. Run: pip install 'mvce[{extra}]'")
    if _numbers(installed) < _numbers(least):
        raise InputError(
            f"{need} needs {library} {least} or later, and this is {installed}. "
            f"Run: pip install --upgrade 'mvce[{extra}]'"
        )


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
