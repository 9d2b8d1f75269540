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

from mvce.service.folder import ServerFolder
from mvce.service.same_origin import same_origin_only

_STOP_SECONDS = 120  # twice the database's timeout, after which stopping is taken to have hung
_KEEP_ALIVE_SECONDS = 60  # a client may reuse a connection for 25 s, and must not find it closed
_GRACE_SECONDS = 5  # for open requests at the stop; the UI's WebSockets would never end
_POLL_SECONDS = 0.1  # too short for anyone to notice, and too long to cost anything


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


async def _serve(service: bool, listener: socket.socket, life: Life) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    has_password = bool(os.environ.get("PREFECT_SERVER_API_AUTH_STRING"))
    config = uvicorn.Config(
        same_origin_only(create_app(ephemeral=not service), any_host=has_password),
        lifespan="on",  # in which Prefect creates or upgrades its database
        log_level="warning",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(config)
    unfinished = Path("database.unfinished")  # a build that was cut short is begun again
    if unfinished.exists() or not Path("prefect.db").exists():
        unfinished.touch()
        for file in Path().glob("prefect.db*"):
            file.unlink()
    serving = asyncio.create_task(server.serve([listener]))
    while not (server.started or serving.done()):
        await asyncio.sleep(_POLL_SECONDS)
    if server.started:
        unfinished.unlink(missing_ok=True)
    life.listening.set()
    gc.freeze()
    gc.enable()
    while not (life.unused.is_set() or serving.done()):
        await asyncio.sleep(_POLL_SECONDS)
    server.should_exit = True
    await serving
    life.end()


if __name__ == "__main__":
    gc.disable()  # starting makes millions of objects, and little garbage
    role, listener, lock = sys.argv[1:]  # "service" or "embedded", and two inherited descriptors
    asyncio.run(_serve(role == "service", socket.socket(fileno=int(listener)), Life(int(lock))))
