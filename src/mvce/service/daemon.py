"""The server's process. It runs in its folder, and lives for as long as it has users."""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from pathlib import Path
from typing import NoReturn

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mvce.service.folder import ServerFolder
from mvce.service.same_origin import same_origin_only

_STOP_SECONDS = 120  # after which stopping is taken to have hung
_BLIND_SECONDS = 3  # for the queue to empty, if its length cannot be seen


class Life:
    """Ends the process when its last user has gone. `lock` is the descriptor of its own lock."""

    def __init__(self, lock: int) -> None:
        self.listening = threading.Event()
        self.unused = threading.Event()
        self._lock = lock
        threading.Thread(target=self._outlive_users, daemon=True).start()

    def _outlive_users(self) -> None:
        # Holding the lock from here on makes a newcomer wait, and start a server of its own.
        with ServerFolder(Path.cwd().parent).lock("users"):
            self.unused.set()
            if self.listening.is_set():
                time.sleep(_STOP_SECONDS)
            self.end()

    def end(self) -> NoReturn:
        sys.stderr.flush()
        os.close(self._lock)  # before the users' lock goes, so that the next user sees no server
        os._exit(0)  # everything is stored, and taking the interpreter apart costs a second


def main(role: str, listener: str, lock: str) -> None:
    """The role is "service" or "embedded", and the others are inherited descriptors."""
    gc.disable()  # starting makes millions of objects, and no garbage
    life = Life(int(lock))
    asyncio.run(_serve(role == "service", socket.socket(fileno=int(listener)), life))


async def _serve(service: bool, listener: socket.socket, life: Life) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    from mvce.service.database import prepare

    await prepare(Path("prefect.db"))
    app = same_origin_only(
        _recording_to_the_end(create_app(ephemeral=not service)),
        any_host=bool(os.environ.get("PREFECT_SERVER_API_AUTH_STRING")),
    )
    gc.freeze()
    gc.enable()
    # A client may reuse a connection for 25 s, and must not find it closed.
    config = uvicorn.Config(
        app, lifespan="on", log_level="warning", timeout_keep_alive=60, timeout_graceful_shutdown=5
    )
    server = uvicorn.Server(config)
    life.listening.set()
    serving = asyncio.create_task(server.serve([listener]))
    while not (life.unused.is_set() or serving.done()):
        await asyncio.sleep(0.1)
    server.should_exit = True
    await serving
    life.end()


def _recording_to_the_end(app: ASGIApp) -> ASGIApp:
    """Hold back the order to shut down until every task run is in the database."""

    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        async def patiently() -> Message:
            message = await receive()
            if message["type"] == "lifespan.shutdown":
                await _empty_queue()
            return message

        await app(scope, patiently if scope["type"] == "lifespan" else receive, send)

    return wrapped


async def _empty_queue() -> None:
    """Task runs arrive as events on a queue in memory. Wait for as long as that gets shorter."""
    try:
        from prefect.server.utilities.messaging.memory import METRICS

        events = METRICS["events"]
        seen, since = -1, time.monotonic()
        while events["consumed"] < events["published"] and time.monotonic() - since < 10:
            if events["consumed"] != seen:
                seen, since = events["consumed"], time.monotonic()
            await asyncio.sleep(0.02)
    except (ImportError, LookupError, TypeError):  # the counts are not public, and may move
        await asyncio.sleep(_BLIND_SECONDS)


if __name__ == "__main__":
    main(*sys.argv[1:])
