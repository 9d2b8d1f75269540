"""A home in an S3 bucket, through boto3: pyarrow cannot make a write conditional."""

import os
import re
import shutil
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from hashlib import file_digest, md5
from io import BytesIO
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

import boto3  # type: ignore[import-untyped]
from botocore import config, exceptions  # type: ignore[import-untyped]

from mvce.base.errors import InputError
from mvce.pipeline.store.backend import Stored
from mvce.sources.storage.faults import Denied, retried

T = TypeVar("T")

_IN_MEMORY = 2**24  # bytes of a file in transit; a larger one goes through the disk
_REFUSED_ACTION = re.compile(r"(?<=not authorized to perform: )kms:\w+")


class BucketBackend:
    """A `Backend` whose keys are objects under s3://BUCKET/PREFIX."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._bucket, _, self._prefix = f"{url}/".removeprefix("s3://").partition("/")

    def location(self, key: str) -> str:
        return f"{self._url}/{key}"

    def files(self, folder: str, after: str = "", most: int | None = None) -> dict[str, Stored]:
        how: dict[str, Any] = {"StartAfter": f"{self._prefix}{folder}/{after}"} if after else {}
        if most:
            how["PaginationConfig"] = {"MaxItems": most, "PageSize": most}
        return {
            name: Stored(item["Size"], item["LastModified"].timestamp(), item["ETag"])
            for item in self._list(folder, "Contents", Delimiter="/", **how)
            if (name := item["Key"].rpartition("/")[2])
        }

    def names(self, folder: str, after: str = "", most: int | None = None) -> list[str]:
        return list(self.files(folder, after, most))

    def has(self, key: str) -> bool:
        def found(s3: Any) -> bool:
            try:
                return bool(s3.head_object(**self._object(key)))
            except exceptions.ClientError as why:
                if _status(why) in (403, 404):  # a role that may list only a prefix gets 403
                    return False
                raise

        return self._request("read", key, found)

    def stamp(self, key: str) -> str:
        return ""

    def folders(self, folder: str) -> list[str]:
        found = self._list(folder, "CommonPrefixes", Delimiter="/")
        return [item["Prefix"].split("/")[-2] for item in found]

    @contextmanager
    def reading(self, key: str) -> Iterator[IO[bytes] | None]:
        def download(s3: Any) -> bool:
            file.seek(0)
            file.truncate()
            try:
                shutil.copyfileobj(s3.get_object(**self._object(key))["Body"], file)
            except s3.exceptions.NoSuchKey:
                return False
            file.seek(0)
            return True

        with SpooledTemporaryFile(_IN_MEMORY) as file:
            try:
                found = self._request("read", key, download)
            except Denied:  # S3 says this of a missing key too, unless the role may list any key
                if found := self._is_listed(key):
                    raise
            yield file if found else None

    @contextmanager
    def writing(self, key: str, *, durable: bool) -> Iterator[IO[bytes]]:
        with SpooledTemporaryFile(_IN_MEMORY) as file:
            yield file
            self._request("write", key, lambda s3: s3.put_object(**self._upload(key, file)))

    def create(self, key: str, content: bytes) -> bool:
        def claim(s3: Any) -> bool:
            try:
                s3.put_object(**self._upload(key, BytesIO(content)), IfNoneMatch="*")
            except exceptions.ClientError as why:
                if _status(why) == 412:
                    return False
                if _status(why) == 501:
                    raise unconditional(self._url) from None
                raise  # 409, which says that a rival's write is under way, is tried again
            return True

        return self._request("write", key, claim)

    def touch(self, key: str) -> None:
        pass

    def delete(self, keys: Iterable[str]) -> None:
        def one(key: str, s3: Any) -> None:
            s3.delete_object(**self._object(key))

        for key in keys:
            self._request("delete", key, partial(one, key))

    def clear(self, folder: str) -> None:
        under = self._list(folder, "Contents")
        self.delete(item["Key"].removeprefix(self._prefix) for item in under)

    def _object(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}

    def _upload(self, key: str, file: Any) -> dict[str, Any]:
        """Object Lock demands a checksum, and MD5 is the one that every store takes."""
        file.seek(0)
        checksum = file_digest(file, partial(md5, usedforsecurity=False)).digest()
        file.seek(0)
        return {**self._object(key), "Body": file, "ContentMD5": b64encode(checksum).decode()}

    def _is_listed(self, key: str) -> bool:
        name = self._prefix + key
        query = {"Bucket": self._bucket, "Prefix": name, "MaxKeys": 1}
        page = self._request("list", key, lambda s3: s3.list_objects_v2(**query))
        return any(item["Key"] == name for item in page.get("Contents", ()))

    def _list(self, folder: str, part: str, **how: Any) -> list[Any]:
        def listed(s3: Any) -> list[Any]:
            where = {"Bucket": self._bucket, "Prefix": f"{self._prefix}{folder}/"}
            pages = s3.get_paginator("list_objects_v2").paginate(**where, **how)
            return [item for page in pages for item in page.get(part, ())]

        return self._request("list", folder, listed)

    def _request(self, verb: str, key: str, send: Callable[[Any], T]) -> T:
        def attempt() -> T:
            # A client reads these when it is made, so other values need another client.
            settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
            try:
                return send(_client(hash(settings)))
            except exceptions.ClientError as why:  # the store's own words may quote a key
                code = why.response.get("Error", {}).get("Code")
                action = "".join(f" for {name}" for name in _REFUSED_ACTION.findall(str(why)))
                raise OSError(f"{code}{action} (status {_status(why)})") from None
            except exceptions.ParamValidationError:
                raise ValueError("no bucket can have that name") from None
            except exceptions.BotoCoreError as why:
                raise OSError(f"{type(why).__name__}: {why}") from None

        return retried(attempt, self.location(key), verb)


def unconditional(url: str) -> InputError:
    """The error for a store in which two runs could both claim one version."""
    return InputError(
        f"The store of {url} does not honour conditional writes (If-None-Match), so runs could "
        "overwrite each other's versions. No result was stored. Upgrade the store, or give --home "
        "a folder."
    )


def _status(why: Any) -> int:
    return int(why.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))


@lru_cache(maxsize=4)
def _client(settings: int) -> Any:
    how = config.Config(
        region_name=os.environ.get("AWS_REGION") or None,  # which boto3 alone does not read
        retries={"total_max_attempts": 1},  # `retried` covers a body that is cut short as well
        connect_timeout=10,
        read_timeout=30,
        request_checksum_calculation="when_required",  # many stores lack the newer checksums
        response_checksum_validation="when_required",
    )
    return boto3.Session().client("s3", config=how)
