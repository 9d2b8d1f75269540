"""Room in memory for some arrays, and a temporary file for those that come after it is full."""

import os
import tempfile
from collections.abc import Sequence
from threading import Lock

import numpy as np

from mvce.base.errors import MvceError


class Overflow:
    """Several threads may use it at once. Closing it deletes the file."""

    def __init__(self, room: int) -> None:
        """`room` is the bytes that may stay in memory."""
        self._room, self._size, self._lock = room, 0, Lock()
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - see `close`

    def close(self) -> None:
        self._file.close()

    def place(self, arrays: Sequence[np.ndarray]) -> int | None:
        """Where in the file some arrays now lie end to end, or None if the caller may keep them."""
        size = sum(array.nbytes for array in arrays)
        with self._lock:
            if size <= self._room:
                self._room -= size
                return None
            start = at = self._size
            self._size += size
        try:
            for array in arrays:
                left = array.data.cast("B")
                while left:
                    written = os.pwrite(self._file.fileno(), left, at)
                    left, at = left[written:], at + written
        except OSError as why:
            raise MvceError(
                f"Cannot sort the rows by group in {tempfile.gettempdir()}: {why.strerror}. Set "
                "TMPDIR to a folder with room for 8 bytes a value, or raise --memory."
            ) from None
        return start

    def read_into(self, array: np.ndarray, at: int) -> None:
        if os.preadv(self._file.fileno(), [array.data], at) < array.nbytes:
            raise MvceError("A temporary file was cut short. Run the command again.")
