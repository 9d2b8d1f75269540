"""An object store's errors: what each means, and trying again where that can help."""

import os
import random
import re
import time
from collections.abc import Callable
from typing import TypeVar

from mvce.base.errors import InputError, MvceError, TransientError
from mvce.sources.storage.base import changed

T = TypeVar("T")

ATTEMPTS = 5  # at each request, before the stage itself fails
_FIRST_DELAY = 0.2  # seconds, doubled each time: the attempts outlast a burst of throttling
_SECRET_NAME = re.compile(r"(AWS|AZURE|GOOGLE)_\w*(KEY|KEY_ID|SECRET|TOKEN|PASSWORD|STRING)")
_SECRET_TEXT = re.compile(
    r"(?<=//)[^/\s]*@|\b(AKIA|ASIA)[A-Z0-9]{16}\b|(?<=[?&])(sig|X-(Amz|Goog)-[\w-]+)=[^&\s]*"
)
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")

_WHO = {
    "s3": "AWS_ACCESS_KEY_ID or AWS_PROFILE",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS",
    "az": "AZURE_STORAGE_ACCOUNT_KEY or AZURE_STORAGE_SAS_TOKEN",
}
_WHERE = {
    "s3": "AWS_REGION and AWS_ENDPOINT_URL",
    "gs": "STORAGE_EMULATOR_HOST",
    "az": "AZURE_STORAGE_ACCOUNT_NAME and AZURE_STORAGE_ENDPOINT",
}
# What each kind of request takes. A store that hides which names exist refuses a search for either.
_PERMISSIONS = {
    "s3": {
        "find": "the permissions s3:ListBucket and s3:GetObject",
        "list": "the permission s3:ListBucket",
        "read": "the permission s3:GetObject",
        "write": "the permission s3:PutObject",
        "delete": "the permission s3:DeleteObject",
    },
    "gs": {
        "find": "the permissions storage.objects.list and storage.objects.get",
        "list": "the permission storage.objects.list",
        "read": "the permission storage.objects.get",
    },
    "az": dict.fromkeys(("find", "list", "read"), "the role Storage Blob Data Reader"),
}
_NO_BUCKET = "The bucket of {url} does not exist. Check its name, {where}."

# What no retry can mend. The first to match wins, so a cause comes before the status that it has.
_LASTING = {
    r"NO_SUCH_BUCKET|NoSuchBucket|Bucket '.*' not found|bucket does not exist|ContainerNotFound": (
        _NO_BUCKET
    ),
    r"InvalidObjectState|INVALID_OBJECT_STATE|BlobArchived|BlobBeingRehydrated": (
        "{url} is archived. Restore it from its storage class. If it is among the sources, you "
        "can also leave it out."
    ),
    r"\b(KMS|kms)[.:A-Z]|\bKMS key|KeyVault": (
        "Cannot {verb} {url}, since its encryption key cannot be used: {said}. Check that the KMS "
        "key is enabled, and that these credentials may use it."
    ),
    r"INVALID_ACCESS_KEY|InvalidAccessKey|SIGNATURE_DOES|SignatureDoes|(Expired|Invalid)Token"
    r"|UNAUTHENTICATED|AuthenticationFailed|[Cc]redentials?(Retrieval)?Error|ProfileNotFound": (
        "Access to {url} is denied, since the credentials are missing, wrong or expired. "
        "Check {who}."
    ),
    r"InvalidRequest|InvalidArgument": (
        "Cannot {verb} {url}, since the store does not allow the request: {said}. Check the "
        "bucket's settings, and its rules for encryption and retention."
    ),
}
_DENIED = re.compile(
    r"ACCESS_DENIED|AccessDenied|Forbidden|status 40[13]|PERMISSION_DENIED"
    r"|Authori[sz]ation(Fail|Perm)"
)
_GONE = re.compile(
    r"NO_SUCH_KEY|NoSuchKey|RESOURCE_NOT_FOUND|BlobNotFound|InvalidRange|status 4(04|16)"
)
# These pass, even when they come with status 400 or speak of an encryption key.
_BUSY = re.compile(
    r"RequestTimeout|REQUEST_TIMEOUT|Throttl|THROTTL|SlowDown|SLOW_DOWN|BadDigest"
    r"|KMSInternal|DependencyTimeout|KeyUnavailable"
)
_MISDIRECTED = re.compile(r"PermanentRedirect|AuthorizationHeaderMalformed|status (301|400)")


class Denied(InputError):
    """The store knows the credentials, or does not say, and refuses them this request."""


def retried(request: Callable[[], T], url: str, verb: str = "read") -> T:
    """Make a request, and again after a fault that may pass. Every fault is an `MvceError`."""
    attempt = 0
    while True:
        try:
            return request()
        except MvceError:
            raise
        except (OSError, ValueError) as why:
            error, attempt = fault(why, url, verb), attempt + 1
            if attempt >= ATTEMPTS or not isinstance(error, TransientError):
                raise error from None
        time.sleep(_FIRST_DELAY * 2 ** (attempt - 1) * random.SystemRandom().uniform(0.5, 1.5))


def fault(why: Exception, url: str, verb: str = "read") -> MvceError:
    """A store's error, sorted by whether trying again can help, and with no secret in it."""
    cause = said = without_secrets(str(why))
    for name in filter(None, url.partition("://")[2].split("/", 1)[::-1]):  # a name is not a cause
        cause = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", "", cause)
    passing = TransientError(f"Cannot {verb} {url}: {said}. Check the connection, and try again.")
    if _BUSY.search(cause):
        return passing
    who, where = _WHO[store := _store(url)], _WHERE[store]
    for pattern, message in _LASTING.items():
        if re.search(pattern, cause):
            return InputError(message.format(url=url, verb=verb, said=said, who=who, where=where))
    if _DENIED.search(cause):
        return Denied(
            f"Access to {url} is denied. To {verb} it takes {_PERMISSIONS[store][verb]}. Check "
            f"the policy, and the credentials, such as {who}."
        )
    if isinstance(why, FileNotFoundError) or _GONE.search(cause):
        return changed(url)
    if isinstance(why, ValueError) or _MISDIRECTED.search(cause):
        return InputError(f"Cannot {verb} {url}: {said}. Check it, {where}.")
    return passing


def no_bucket(url: str) -> InputError:
    return InputError(_NO_BUCKET.format(url=url, where=_WHERE[_store(url)]))


def without_secrets(text: str) -> str:
    """What a library or a store said, as one plain line that is fit to log."""
    said = " ".join(_COLOUR.sub("", text).split())
    for name, value in sorted(os.environ.items(), key=lambda item: -len(item[1])):
        if value and _SECRET_NAME.fullmatch(name):
            said = re.sub(rf"(?<![A-Za-z]){re.escape(value)}(?![A-Za-z])", f"${name}", said)
    return _SECRET_TEXT.sub("", said).rstrip(".")


def _store(url: str) -> str:
    scheme = url.partition("://")[0]
    return scheme if scheme in _WHO else "az"
