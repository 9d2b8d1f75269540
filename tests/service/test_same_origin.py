import asyncio

import pytest

from mvce.base.errors import InputError
from mvce.service.listener import require_protection
from mvce.service.same_origin import same_origin_only


def passes(kind, host, origin, any_host=False):
    reached = []

    async def app(*_):
        reached.append(True)

    async def ignore(_):
        pass

    headers = [(b"host", host.encode())] + [(b"origin", (origin or "").encode())] * bool(origin)
    guarded = same_origin_only(app, any_host=any_host)
    asyncio.run(guarded({"type": kind, "headers": headers}, None, ignore))
    return bool(reached)


@pytest.mark.parametrize("kind", ["http", "websocket"])
@pytest.mark.parametrize(
    ("host", "origin", "allowed"),
    [
        ("127.0.0.1:4200", None, True),
        ("127.0.0.1:4200", "http://127.0.0.1:4200", True),
        ("localhost:9000", "http://localhost:9000", True),
        ("[::1]:4200", "http://[::1]:4200", True),
        ("127.0.0.1:4200", "http://127.0.0.1:8080", False),
        ("127.0.0.1:4200", "https://page.invalid", False),
        ("127.0.0.1:4200", "null", False),
        ("page.invalid:4200", "http://page.invalid:4200", False),
        ("[", None, False),
    ],
)
def test_only_the_servers_own_pages_may_call_it(kind, host, origin, allowed):
    assert passes(kind, host, origin) == allowed


def test_a_password_lets_the_server_have_any_name_but_no_other_origin():
    assert passes("http", "lake.invalid", "https://lake.invalid", any_host=True)
    assert not passes("http", "lake.invalid", "https://page.invalid", any_host=True)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "lake.invalid"])
def test_an_address_beyond_loopback_needs_a_password(host, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "")
    with pytest.raises(InputError, match="PREFECT_SERVER_API_AUTH_STRING"):
        require_protection(host)
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "user:secret")
    require_protection(host)
