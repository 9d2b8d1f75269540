"""An open object, each of whose requests is tried again after a fault that may pass."""

import os
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pyarrow as pa

from mvce.base.errors import MvceError
from mvce.sources.storage.faults import retried

_LEAST = 2**12  # bytes of a request, which leaves room for the text of a refusal
_REFUSAL = re.compile(rb"(?:<\?xml[^>]*>)?\s*<Error[^>]*>\s*<Code>([\w.]+)<")
_GAP = 2**13  # bytes between two ranges that cost less than another request
_LONGEST = 2**25  # bytes of a request that joins ranges
_AT_ONCE = 8  # requests for one file's ranges


class RemoteFile(pa.PythonFile):  # type: ignore[misc]
    """A pyarrow file, so that the retries cover what pyarrow's own readers ask for too."""

    requests: "_Requests"

    @classmethod
    def of(cls, native: Any, url: str) -> "RemoteFile":
        file = cls(requests := _Requests(native, url), mode="r")
        file.requests = requests
        return file

    def metadata(self) -> Any:
        return self.requests.metadata

    def prefetch(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Fetch some ranges, each a start and an end, in place of those fetched before."""
        joined: list[tuple[int, int]] = []
        for start, end in sorted(ranges):
            if joined and start - joined[-1][1] <= _GAP and end - joined[-1][0] <= _LONGEST:
                start, before = joined.pop()
                end = max(end, before)
            joined.append((start, end))
        requests = self.requests
        requests.fetched = []
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            requests.fetched = list(pool.map(lambda part: requests.fetch(*part), joined))


class _Requests:
    """What `pa.PythonFile` asks of a file."""

    closed = False

    def __init__(self, native: Any, url: str) -> None:
        self.fetched: list[tuple[int, Any]] = []  # where each buffer starts
        self.fault: MvceError | None = None  # pyarrow may report it as damage
        self.metadata = native.metadata()
        self._native, self._url = native, url
        self._size: int = native.size()
        self._at = 0

    def fetch(self, start: int, end: int) -> tuple[int, Any]:
        count = min(max(end, start + _LEAST), self._size) - start

        def request() -> Any:
            buffer = pa.allocate_buffer(count)
            head = memoryview(buffer).cast("B")[:_LEAST]
            head[:] = bytes(len(head))
            try:
                received = self._native.get_stream(start, count).readinto(buffer)
            except OSError as why:
                # pyarrow's S3 client leaves a refusal in the buffer, and often out of its error.
                if code := _REFUSAL.match(head):
                    raise OSError(f"{code[1].decode()}: {why}") from None
                raise
            if received < count:
                raise ConnectionError("the answer was cut short")
            return buffer

        try:
            return start, retried(request, self._url) if count > 0 else pa.py_buffer(b"")
        except MvceError as fault:
            self.fault = fault
            raise

    def read_buffer(self, count: int = -1) -> Any:
        at = min(self._at, self._size)
        end = self._size if count < 0 else min(at + count, self._size)
        held = (part for part in self.fetched if part[0] <= at and end <= part[0] + len(part[1]))
        start, buffer = next(held, None) or self.fetch(at, end)
        self._at = end
        return buffer.slice(at - start, end - at)

    def read(self, count: int = -1) -> bytes:
        return bytes(self.read_buffer(count))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def close(self) -> None:
        self.closed, self.fetched = True, []
        self._native.close()
