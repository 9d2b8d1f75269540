"""The folder in which a home keeps its Prefect server, and the locks that share the server.

Each process that uses the server holds `users.lock` shared. The server holds `server.lock` while it
lives, and stops once it can take `users.lock` for itself. The kernel frees a dead process's locks,
so that no crash leaves a stale lock or a server without users.
"""

import errno
import fcntl
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO

from mvce.base.errors import InputError

_FORMAT = 1


@dataclass(frozen=True)
class Address:
    """Where a home's server listens."""

    url: str  # of the API
    service: bool  # whether it has the UI and the scheduler, as it does under `mvce serve`


class ServerFolder:
    """`prefect/` in a home folder, which is Prefect's own home too."""

    def __init__(self, home: Path) -> None:
        self.path = home.absolute() / "prefect"
        self.log = self.path / "server.log"
        self._address = self.path / "server.json"

    def create(self) -> None:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as why:
            if why.errno in (errno.ENOSPC, errno.EDQUOT):  # no fault of the user's choice
                raise
            raise InputError(
                f"Cannot use {self.path.parent} as the home folder: {why.strerror}. "
                "Give --home a folder that you can write to."
            ) from None

    def lock(self, name: str, *, shared: bool = False, wait: bool = True) -> BinaryIO:
        """Take a lock, which lasts until the file is closed. Raises `BlockingIOError` if busy."""
        file = (self.path / f"{name}.lock").open("ab")
        kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
        try:
            fcntl.flock(file, kind if wait else kind | fcntl.LOCK_NB)
        except BaseException:
            file.close()
            raise
        return file

    def _can_lock(self, name: str, *, shared: bool) -> bool:
        try:
            self.lock(name, shared=shared, wait=False).close()
        except BlockingIOError:
            return False
        except FileNotFoundError:  # the home is gone, and its locks with it
            pass
        return True

    def has_server(self) -> bool:
        return not self._can_lock("server", shared=True)

    def has_users(self) -> bool:
        """A server that is stopping holds the lock too, but does not share it."""
        return not self._can_lock("users", shared=False) and self._can_lock("users", shared=True)

    def address(self) -> Address | None:
        """The live server's address. Hold the `start` lock, under which it is written."""
        if not self.has_server():
            return None
        saved = json.loads(self._address.read_bytes())
        if saved["format"] > _FORMAT:
            raise InputError(
                f"A newer mvce is running the server in {self.path.parent}. Upgrade mvce, stop "
                "that one, or choose another folder with --home."
            )
        return Address(saved["url"], saved["service"])

    def announce(self, address: Address) -> None:
        self._address.write_text(json.dumps({"format": _FORMAT, **asdict(address)}))
