"""How each object store is reached. Credentials come from the environment, and stay there."""

import os
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from pyarrow import fs

from mvce.base.errors import InputError

_PREFIXES = ("AWS_", "AZURE_", "GOOGLE_", "STORAGE_EMULATOR_HOST")
_GCS_PATIENCE = timedelta(seconds=1)  # the least that it takes; its own default is 15 minutes


class Azure(NamedTuple):
    """A storage account. Without a key or a token, Azure's default credential is used."""

    account: str
    endpoint: str
    key: str | None
    token: str | None  # a shared access signature


def locate(url: str) -> tuple[Any, str]:
    """A URL's pyarrow file system, and its path there."""
    scheme, _, rest = url.partition("://")
    host, slash, key = rest.partition("/")
    return _client(f"{scheme}://{host}", settings_digest()), host.partition("@")[0] + slash + key


def settings_digest() -> int:
    """A client reads the variables when it is made, so other values need another client."""
    return hash(frozenset(item for item in os.environ.items() if item[0].startswith(_PREFIXES)))


def s3_endpoint() -> str | None:
    """Where S3 is, unless it is Amazon's: as the variables say, or else the profile."""
    return _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL") or _profile(settings_digest())[0]


def s3_region(url: str) -> str:
    if region := _variable("AWS_REGION", "AWS_DEFAULT_REGION"):
        return region
    if s3_endpoint():
        return _profile(settings_digest())[1] or "us-east-1"
    return str(fs.resolve_s3_region(url.split("/")[2]))


@lru_cache(maxsize=4)
def _profile(settings: int) -> tuple[str | None, str | None]:
    """The profile's endpoint and region. boto3 reads them, so that a home and a source agree."""
    files = {
        "AWS_CONFIG_FILE": "~/.aws/config",
        "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials",
    }
    paths = (os.path.expandvars(_variable(name) or usual) for name, usual in files.items())
    if not any(Path(os.path.expanduser(path)).is_file() for path in paths):  # noqa: PTH111
        return None, None  # boto3 is slow to import
    import boto3  # type: ignore[import-untyped]
    from botocore import UNSIGNED, config, exceptions  # type: ignore[import-untyped]

    def endpoint(**how: bool) -> str:
        unsigned = config.Config(signature_version=UNSIGNED, **how)  # so no keys are looked up
        return str(session.client("s3", config=unsigned).meta.endpoint_url)

    try:
        session = boto3.Session()
        found, amazons = endpoint(), endpoint(ignore_configured_endpoint_urls=True)
    except exceptions.BotoCoreError as why:
        raise InputError(
            f"Cannot use the AWS profile: {why}. Check AWS_PROFILE and AWS_CONFIG_FILE."
        ) from None
    return None if found == amazons else found, session.region_name


def azure(url: str) -> Azure:
    """The account of az://CONTAINER, or of abfss://CONTAINER@ACCOUNT.dfs.core.windows.net."""
    pairs = (_variable("AZURE_STORAGE_CONNECTION_STRING") or "").split(";")
    given = {pair.partition("=")[0].strip().lower(): pair.partition("=")[2] for pair in pairs}

    def setting(field: str, *variables: str) -> str | None:
        return given.get(field) or _variable(*(f"AZURE_STORAGE_{name}" for name in variables))

    ours = setting("accountname", "ACCOUNT_NAME", "ACCOUNT")
    named, _, domain = url.split("/")[2].partition("@")[2].partition(".")
    endpoint = setting("blobendpoint", "ENDPOINT")
    if endpoint and not ours:  # as in a connection string that has a token
        parts = urlsplit(endpoint)
        ours = parts.path.strip("/") or parts.netloc.partition(".")[0]
    if not (account := named or ours):
        raise InputError(
            f"{url} names no storage account. Set AZURE_STORAGE_ACCOUNT_NAME or "
            "AZURE_STORAGE_CONNECTION_STRING, or give abfss://CONTAINER@ACCOUNT.dfs.core.windows.net."
        )
    suffix = domain.partition(".")[2] or given.get("endpointsuffix") or "core.windows.net"
    usual = f"https://{account}.blob.{suffix}"
    if ours not in (None, account):  # one account's secrets are not sent to another
        return Azure(account, usual, None, None)
    key = setting("accountkey", "ACCOUNT_KEY", "KEY")
    token = None if key else setting("sharedaccesssignature", "SAS_TOKEN")
    return Azure(account, (endpoint or usual).rstrip("/"), key, token and token.lstrip("?"))


@lru_cache(maxsize=16)
def _client(bucket: str, settings: int) -> Any:
    if bucket.startswith("s3:"):
        return fs.S3FileSystem(
            region=s3_region(bucket),
            endpoint_override=s3_endpoint(),
            retry_strategy=fs.AwsStandardS3RetryStrategy(1),  # it misses faults that `retried` sees
            connect_timeout=10,
            request_timeout=30,
        )
    if bucket.startswith("gs:"):
        if not (emulator := _variable("STORAGE_EMULATOR_HOST")):
            return fs.GcsFileSystem(retry_time_limit=_GCS_PATIENCE)
        scheme, _, host = emulator.rstrip("/").rpartition("://")
        return fs.GcsFileSystem(
            anonymous=True,
            scheme=scheme or "http",
            endpoint_override=host,
            retry_time_limit=_GCS_PATIENCE,
        )
    if not hasattr(fs, "AzureFileSystem"):
        raise InputError(f"This build of pyarrow cannot read {bucket}. Install one with Azure.")
    account = azure(bucket)
    scheme, host = urlsplit(account.endpoint)[:2]
    # An authority that starts with a dot follows the account's name. Any other comes before it.
    blob = host.removeprefix(account.account) if host.startswith(f"{account.account}.") else host
    return fs.AzureFileSystem(
        account.account,
        account_key=account.key,
        sas_token=account.token and f"?{account.token}",
        blob_storage_scheme=scheme,
        dfs_storage_scheme=scheme,
        blob_storage_authority=blob,
        dfs_storage_authority=blob.replace(".blob.", ".dfs.", 1),
    )


def _variable(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)
