"""A source as the user typed it, made absolute and checked."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from mvce.base.errors import InputError

Source = str | os.PathLike[str]

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://(.*)", re.DOTALL)
_SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs"} | dict.fromkeys(
    ("az", "abfs", "abfss"), "az"
)
_AZURE_HOST = re.compile(
    r"[a-z0-9$-]+@[a-z0-9]+\.(dfs|blob)\.core\.(windows\.net|chinacloudapi\.cn|usgovcloudapi\.net)"
)
WILDCARD = re.compile(r"[*?]|\[.+\]")


def absolute(source: Source, base: Source = "") -> str:
    """A path or glob anchored at `base`, or the working folder; or a URL, checked."""
    text = os.fsdecode(source)
    if not text:
        raise InputError("A source is empty. Give a file, a folder, a glob or a URL.")
    if not (url := _URL.fullmatch(text)):
        anchor = Path(base) if text.startswith("/") else Path(base).absolute()
        path = anchor / os.path.expanduser(text)  # noqa: PTH111 - never raises, unlike Path's
        if ".." in path.parts:  # after a link, ".." is the parent of the link's target
            last = len(path.parts) - path.parts[::-1].index("..")
            path = Path(*path.parts[:last]).resolve().joinpath(*path.parts[last:])
        return str(path)
    scheme, rest = url[1].lower(), url[2]
    if scheme == "file":
        return absolute(unquote(rest.removeprefix("localhost")), base)
    if scheme == "iceberg":
        return _in_catalog(rest)
    # These messages leave the URL out, since it may hold a secret.
    if scheme not in _SCHEMES:
        raise InputError(
            f"Cannot read {scheme}:// sources. Download the data, or give an s3://, gs://, az:// "
            "or abfss:// URL."
        )
    with_account = _SCHEMES[scheme] == "az" and _AZURE_HOST.fullmatch(rest.partition("/")[0])
    if re.search(r"\?[\w-]+=", rest) or (re.match(r"[^/]*[:@]", rest) and not with_account):
        raise InputError(
            f"A {scheme}:// source holds credentials or settings, which results would record. "
            f"Give {scheme}://BUCKET/PATH, and the rest in variables such as AWS_ACCESS_KEY_ID."
        )
    if not rest.partition("/")[0] or WILDCARD.search(rest.partition("/")[0]):
        raise InputError(f"{text} names no bucket. Give {scheme}://BUCKET/PATH.")
    return f"{'abfss' if with_account else _SCHEMES[scheme]}://{rest.rstrip('/')}"


def _in_catalog(name: str) -> str:
    """A table's name in full. Its parts may be joined by dots, as in SQL."""
    parts = re.split(r"[./]", name.rstrip("/"))
    if len(parts) < 3 or not all(re.fullmatch(r"[^:@?]+", part) for part in parts):
        raise InputError("Give a table in a catalog as iceberg://CATALOG/NAMESPACE/TABLE.")
    return f"iceberg://{'/'.join(parts)}"
