"""The server's process. It runs in its folder, and lives for as long as it has users."""

import asyncio
import gc
import os
import socket
import sys
import threading
import time
from pathlib import Path

from mvce.service.folder import ServerFolder


def main(role: str, listener: str, life: str) -> None:
    """`listener` and `life` are the inherited descriptors of the socket and of the lock."""
    gc.disable()  # starting makes millions of objects, and no garbage
    unused = threading.Event()
    threading.Thread(target=_await_last_user, args=(unused,), daemon=True).start()
    asyncio.run(_serve(role == "service", socket.socket(fileno=int(listener)), unused))
    sys.stderr.flush()
    os.close(int(life))  # before the users' lock goes, so that the next user sees no server
    os._exit(0)  # everything is stored, and taking the interpreter apart costs a second


def _await_last_user(unused: threading.Event) -> None:
    """Holding the lock from then on makes a newcomer wait, and start a server of its own."""
    with ServerFolder(Path.cwd().parent).lock("users"):
        unused.set()
        time.sleep(120)
        os._exit(1)  # stopping has hung


async def _serve(service: bool, listener: socket.socket, unused: threading.Event) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    from mvce.service.database import prepare
    from mvce.service.guard import same_origin_only

    await prepare()
    app = same_origin_only(
        create_app(ephemeral=not service),
        any_host=bool(os.environ.get("PREFECT_SERVER_API_AUTH_STRING")),
    )
    gc.freeze()
    gc.enable()
    # A client may reuse a connection for 25 s, and must not find it closed.
    config = uvicorn.Config(
        app, log_level="warning", timeout_keep_alive=60, timeout_graceful_shutdown=5
    )
    server = uvicorn.Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    while not (unused.is_set() or serving.done()):
        await asyncio.sleep(0.05)
    await _record_backlog()
    server.should_exit = True
    await serving


async def _record_backlog() -> None:
    """Task runs arrive as events on an in-memory queue, which stopping would throw away."""
    from prefect.server.utilities.messaging.memory import METRICS

    events = METRICS["events"]
    seen, since = -1, time.monotonic()
    while events["consumed"] < events["published"] and time.monotonic() - since < 10:
        if events["consumed"] != seen:
            seen, since = events["consumed"], time.monotonic()
        await asyncio.sleep(0.02)


if __name__ == "__main__":
    main(*sys.argv[1:])
