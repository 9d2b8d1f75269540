"""Keep web pages of other origins away from the API.

CORS settings only hide an answer: a browser still sends a plain POST, and opens a WebSocket.
"""

from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from mvce.base.loopback import on_loopback


def same_origin_only(app: ASGIApp, *, any_host: bool) -> ASGIApp:
    """Refuse requests that another origin's page made.

    A page can also point its own name at 127.0.0.1. So unless a password protects the server,
    which `any_host` says, it answers to loopback names alone.
    """

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or _allowed(Headers(scope=scope), any_host):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await WebSocketClose()(scope, receive, send)
        else:
            await PlainTextResponse("Other origins are refused.", 403)(scope, receive, send)

    return guarded


def _allowed(headers: Headers, any_host: bool) -> bool:
    host, origin = headers.get("host", "").lower(), headers.get("origin")
    try:
        known = any_host or on_loopback(f"//{host}")
        return known and (origin is None or urlsplit(origin).netloc.lower() == host)
    except ValueError:
        return False
