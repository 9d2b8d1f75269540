"""Object stores, through pyarrow. Credentials come from the environment, and stay there."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from pyarrow import fs

from mvce.errors import InputError, MvceError, TransientError
from mvce.sources.storage.base import Entry, changed, tag_of

_ATTEMPTS = 5  # at each request, with backoff, before the stage itself fails
_TICK = 1.05  # a store gives times of writing in whole seconds
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_DENIED = re.compile(
    r"ACCESS_DENIED|AccessDenied|INVALID_ACCESS_KEY|SIGNATURE_DOES|Forbidden|status 40[13]"
    r"|(Expired|Invalid)Token|PERMISSION_DENIED|UNAUTHENTICATED"
)
_NO_BUCKET = re.compile(r"NO_SUCH_BUCKET|NoSuchBucket|Bucket '.*' not found|bucket does not exist")
_MISDIRECTED = re.compile(r"PermanentRedirect|AuthorizationHeaderMalformed|status (301|400)")
_GONE = re.compile(r"NO_SUCH_KEY|NoSuchKey|RESOURCE_NOT_FOUND|InvalidRange|status 4(04|16)")
_PASSING = re.compile(r"AWS Error|google::cloud|curlCode")


class ObjectStore:
    """S3 or Google Cloud Storage. One listing of a folder answers for everything under it."""

    def __init__(self) -> None:
        self._folders: dict[str, dict[str, Entry]] = {}

    def entry(self, path: str) -> Entry | None:
        parent, _, name = path.rpartition("/")
        if parent in self._folders:
            return self._folders[parent].get(f"{name}/") or self._folders[parent].get(name)
        with _translated(path):
            store, key = _locate(path)
            info = store.get_file_info(key)
        if info.type != fs.FileType.NotFound:
            return _entry(path, info)
        with suppress(OSError):  # credentials may be good for some prefixes, and not the bucket
            if store.get_file_info(key.partition("/")[0]).type == fs.FileType.NotFound:
                raise _no_bucket(path)
        return None

    def children(self, folder: str) -> list[Entry]:
        if folder not in self._folders:
            with _translated(folder):
                store, key = _locate(folder)
                infos = store.get_file_info(fs.FileSelector(key, True, recursive=True))
            scheme, found = folder.removesuffix(key), {folder: dict[str, Entry]()}
            for info in infos:
                entry = _entry(scheme + info.path, info)
                while entry.path.startswith(f"{folder}/") and entry.name:
                    # An object such as a//b goes under a, where it is seen and can be refused.
                    parent = re.sub(r"(/\.?)+$", "", entry.path.rpartition("/")[0])
                    name = entry.path[len(parent) + 1 :]
                    name += "" if entry.stamp else "/"  # a store allows both
                    found.setdefault(parent, {}).setdefault(name, entry)
                    entry = Entry(parent)
            self._folders.update(found)
        return sorted(self._folders[folder].values())

    def names(self, folder: str) -> list[str]:
        if folder in self._folders:
            return [entry.name for entry in self._folders[folder].values()]
        try:
            store, key = _locate(folder)
            return [info.base_name for info in store.get_file_info(fs.FileSelector(key, True))]
        except OSError as why:
            if isinstance(error := fault(why, folder), TransientError):
                raise error from None
            return []

    @contextmanager
    def open(self, path: str, stamp: str, tag: str = "") -> Iterator[Any]:
        def opened() -> Any:
            with _translated(path):
                store, key = _locate(path)
                file = store.open_input_file(key)
            if not stamp.startswith(f"{file.size()}-") or tag not in ("", tag_of(file)):
                raise changed(path)
            return file

        with opened() as file:
            try:
                yield file
            except MvceError:
                raise
            except Exception as why:
                if isinstance(why, OSError) and _PASSING.search(str(why)):
                    raise fault(why, path) from None
                tag = tag_of(file)
                opened().close()  # an object caught mid-change is not a bad file
                raise


def fault(why: Exception, url: str) -> MvceError:
    """A store's error, sorted by whether trying again can help, and with no secret in it."""
    said = " ".join(str(why).split())
    for name in _SECRETS:
        said = said.replace(os.environ.get(name) or "\0", f"${name}")
    said = re.sub(r"//[^/\s]*@", "//", said).rstrip(".")
    if _NO_BUCKET.search(said):
        return _no_bucket(url)
    if _DENIED.search(said):
        return InputError(
            f"Access to {url} is denied. Check the credentials, such as AWS_ACCESS_KEY_ID or "
            "AWS_PROFILE, and that they may list the bucket and read its objects."
        )
    if isinstance(why, FileNotFoundError) or _GONE.search(said):
        return changed(url)
    if _MISDIRECTED.search(said) or isinstance(why, ValueError):
        return InputError(f"Cannot read {url}: {said}. Check it, AWS_REGION and AWS_ENDPOINT_URL.")
    return TransientError(f"Cannot read {url}: {said}. Check the connection, and try again.")


def delta_settings(url: str) -> dict[str, str]:
    """What `deltalake` needs, beyond the usual variables, to reach the same store."""
    endpoint = _endpoint() if url.startswith("s3://") else None
    if endpoint is None:
        return {}
    return {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": str(endpoint[:5] == "http:").lower()}


@contextmanager
def _translated(url: str) -> Iterator[None]:
    try:
        yield
    except MvceError:
        raise
    except (OSError, ValueError) as why:
        raise fault(why, url) from None


def _locate(url: str) -> tuple[Any, str]:
    scheme, _, key = url.partition("://")
    # A client reads these when it is made, so other values need another client.
    settings = hash(frozenset(item for item in os.environ.items() if item[0].startswith("AWS_")))
    return _client(scheme, key.partition("/")[0], settings), key


@lru_cache(maxsize=16)
def _client(scheme: str, bucket: str, settings: int) -> Any:
    if scheme == "gs":
        return fs.GcsFileSystem()
    endpoint = _endpoint()
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    return fs.S3FileSystem(
        region=region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket)),
        endpoint_override=endpoint,
        retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS),
        connect_timeout=10,
        request_timeout=30,
    )


def _endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or None


def _entry(url: str, info: Any) -> Entry:
    if info.type != fs.FileType.File:
        return Entry(url)
    written = (info.mtime_ns or 0) // 10**9  # a listing may give more digits than a HEAD
    return Entry(url, info.size, f"{info.size}-{written}", written + _TICK)


def _no_bucket(url: str) -> InputError:
    return InputError(f"The bucket of {url} does not exist. Check its name and AWS_ENDPOINT_URL.")
