"""What `deltalake` must be told to reach a store as the rest of mvce does."""

from mvce.sources.storage.clients import azure, s3_endpoint, s3_region
from mvce.sources.storage.faults import ATTEMPTS, retried


def delta_settings(url: str) -> dict[str, str]:
    """The `storage_options` for a table's URL. They hold secrets, and are never kept."""
    settings: dict[str, str | None] = {"max_retries": str(ATTEMPTS - 1)}
    if url.startswith("s3:"):
        settings |= retried(lambda: _s3(url), url)
    elif not url.startswith("gs:"):
        account = azure(url)
        settings |= {
            "azure_storage_account_name": account.account,
            "azure_storage_account_key": account.key,
            "azure_storage_sas_key": account.token,
            "azure_storage_endpoint": account.endpoint,
            "allow_http": str(account.endpoint.startswith("http:")).lower(),
        }
    return {name: value for name, value in settings.items() if value}


def _s3(url: str) -> dict[str, str | None]:
    """The keys are looked up here: given an endpoint, `deltalake` would pass over a profile."""
    import boto3  # type: ignore[import-untyped]
    from botocore import exceptions  # type: ignore[import-untyped]

    try:
        found = boto3.Session().get_credentials()
        keys = found and found.get_frozen_credentials()
    except (exceptions.BotoCoreError, exceptions.ClientError) as why:
        raise OSError(f"{type(why).__name__}: {why}") from None
    endpoint = s3_endpoint()
    return {
        "AWS_REGION": s3_region(url),
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ALLOW_HTTP": endpoint and str(endpoint.startswith("http:")).lower(),
        "AWS_ACCESS_KEY_ID": keys and keys.access_key,
        "AWS_SECRET_ACCESS_KEY": keys and keys.secret_key,
        "AWS_SESSION_TOKEN": keys and keys.token,
        "AWS_SKIP_SIGNATURE": None if keys else "true",
    }
