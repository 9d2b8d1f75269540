"""Plain requests to a Prefect API, for where importing Prefect would be too slow or too early."""

import json
import os
import re
import ssl
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any
from uuid import uuid4

import httpx

from mvce.base.errors import InputError, MvceError, TransientError
from mvce.base.loopback import on_loopback

# A server answers so whenever two writers meet in its SQLite database.
_BUSY = (httpx.codes.SERVICE_UNAVAILABLE, httpx.codes.TOO_MANY_REQUESTS)
_BUSY_DELAYS = (0.1, 0.2, 0.5, 1, 2, 4, 0)  # seconds after each try; a writer takes far less
_LONGEST_WAIT = 60  # seconds of Retry-After that a request sits out; past that, it fails
_LONGEST_SILENCE = 3600  # seconds that the service keeps away, whatever a header says
_TIMEOUT = httpx.Timeout(60, connect=10)  # an answer may wait that long for the database


class RequestFailed(TransientError):
    """A request that may succeed later."""

    wait = 0.0  # the seconds for which the server has asked to be left alone


def request(url: str, path: str, body: Any = None) -> httpx.Response:
    """GET a path, or POST a body to it, and again while the server says that it is busy."""
    patience: float = _LONGEST_WAIT
    for delay in _BUSY_DELAYS:
        response = _authorised(url, path, body)
        patience -= (asked := _retry_after(response))
        if response.status_code not in _BUSY or patience < 0 or not delay:
            break
        time.sleep(max(delay, asked))
    return response


def _retry_after(response: httpx.Response) -> float:
    """The header, in seconds. It may hold a date, which is on the server's clock."""
    text, seconds = response.headers.get("Retry-After", ""), 0.0
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d+(\.\d*)?", text):
            seconds = float(text)
        else:
            sent = response.headers.get("Date")
            now = parsedate_to_datetime(sent).timestamp() if sent else time.time()
            seconds = parsedate_to_datetime(text).timestamp() - now
    return min(max(seconds, 0), _LONGEST_SILENCE)


def _authorised(url: str, path: str, body: Any) -> httpx.Response:
    """One try, with the credentials that Prefect itself would send."""
    response = _send(url, path, body, {})
    if body is not None and response.status_code == httpx.codes.FORBIDDEN:
        client = uuid4()  # the server may have its CSRF protection on
        if (grant := _send(url, f"/csrf-token?client={client}", None, {})).is_success:
            token = {
                "Prefect-Csrf-Client": str(client),
                "Prefect-Csrf-Token": grant.json()["token"],
            }
            return _send(url, path, body, token)
        return grant if grant.status_code in _BUSY else response
    return response


def _send(url: str, path: str, body: Any, extra: dict[str, str]) -> httpx.Response:
    headers, auth = _custom_headers() | extra, None
    if secret := os.environ.get("PREFECT_API_AUTH_STRING"):
        user, _, password = secret.partition(":")
        auth = (user, password)
    elif key := os.environ.get("PREFECT_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    response = httpx.request(
        "GET" if body is None else "POST",
        url.rstrip("/") + path,
        json=body,
        headers=headers,
        auth=auth,
        timeout=_TIMEOUT,
        verify=_verification(url),
        follow_redirects=True,
        trust_env=not on_loopback(url),  # no proxy stands between two processes here
    )
    if response.status_code == httpx.codes.UNAUTHORIZED:
        raise InputError(
            f"The Prefect server at {shown(url)} refused the credentials. Set "
            "PREFECT_API_AUTH_STRING to its user:password (PREFECT_API_KEY for Prefect Cloud)."
        )
    return response


def call(url: str, path: str, body: Any = None) -> Any:
    """The JSON answer to a request, or None if it has none. Any failure is a `TransientError`."""
    try:
        response = request(url, path, body).raise_for_status()
    except httpx.HTTPError as why:
        raise failure(url, why) from None
    return response.json() if response.content else None


def failure(url: str, why: Exception) -> RequestFailed:
    """A failed request, in one line."""
    if isinstance(why, RequestFailed):
        return why
    cause = shown(str(why)).partition("\n")[0].rstrip(".") or type(why).__name__
    wait = _retry_after(why.response) if isinstance(why, httpx.HTTPStatusError) else 0
    asks = f" It asks for a pause of {wait:.0f} s." if wait else ""
    error = RequestFailed(f"A request to the Prefect server at {shown(url)} failed: {cause}.{asks}")
    error.wait = wait
    return error


def _custom_headers() -> dict[str, str]:
    """Prefect's setting for a proxy in front of the server."""
    try:
        return dict(json.loads(os.environ.get("PREFECT_CLIENT_CUSTOM_HEADERS") or "{}"))
    except (TypeError, ValueError):  # the value may hold a secret, and is left out
        raise InputError("PREFECT_CLIENT_CUSTOM_HEADERS must be a JSON object.") from None


def _verification(url: str) -> ssl.SSLContext | bool:
    """Prefect's TLS settings. Plain HTTP skips the certificates, which are slow to load."""
    skip = os.environ.get("PREFECT_API_TLS_INSECURE_SKIP_VERIFY", "").lower() in ("1", "true")
    if skip or url.startswith("http://127.0.0.1:"):
        return False
    if authorities := os.environ.get("PREFECT_API_SSL_CERT_FILE"):
        return ssl.create_default_context(cafile=authorities)
    return True


def require_api(url: str) -> None:
    """Check that PREFECT_API_URL names a Prefect API that lets us in."""
    remedy = "or unset PREFECT_API_URL to use a server in the home folder."
    try:
        response = request(url, "/health")
    except InputError:
        raise
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, ImportError, ValueError) as why:
        raise InputError(
            f"PREFECT_API_URL is {shown(url)!r}, which is not a URL that can be reached from here "
            f"({shown(str(why)).rstrip('.')}). Check the proxy variables, give one such as "
            f"http://127.0.0.1:4200/api, {remedy}"
        ) from None
    except httpx.HTTPError as why:
        raise MvceError(
            f"Cannot reach the Prefect server at PREFECT_API_URL={shown(url)}: {why}. "
            f"Start it, {remedy}"
        ) from None
    if response.is_server_error or response.status_code in _BUSY:
        raise MvceError(
            f"The Prefect server at PREFECT_API_URL={shown(url)} answers "
            f"{response.status_code} {response.reason_phrase}. Try again later, {remedy}"
        )
    if not response.is_success or "json" not in response.headers.get("content-type", ""):
        raise InputError(
            f"PREFECT_API_URL={shown(url)} is not a Prefect API. "
            f"Correct it (it usually ends in /api), {remedy}"
        )
    request(url, "/version")  # the health check needs no credentials


def shown(url: str) -> str:
    """A URL without the password that it may hold."""
    return re.sub(r"(?<=//)[^/]*@", "", url)
