"""The few things that are asked of wherever a home is kept."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import IO, NamedTuple, Protocol


class Stored(NamedTuple):
    """A file as it was listed."""

    size: int
    used: float  # when it was last written or touched
    stamp: str  # differs whenever its bytes may


class Backend(Protocol):
    """Files by key, such as "results/lake/000001.json". Each appears whole or not at all."""

    def location(self, key: str) -> str:
        """A key's path or URL."""

    def files(self, folder: str, after: str = "") -> dict[str, Stored]:
        """The files directly in a folder, by name, of those that sort after some text."""

    def names(self, folder: str, after: str = "", most: int | None = None) -> list[str]:
        """The names alone, which a disk lists much more quickly. Some may be those of folders.

        With `most`, a back end that lists by the page may stop once it has the first so many.
        """

    def has(self, key: str) -> bool:
        """Whether there is a file, as far as can be told at a cost that no folder's size moves."""

    def stamp(self, key: str) -> str:
        """Text that differs whenever a file or a folder's list may, or none if that is not free."""

    def folders(self, folder: str) -> list[str]:
        """The names of the folders directly in a folder."""

    def reading(self, key: str) -> AbstractContextManager[IO[bytes] | None]:
        """A file that can seek, or None if there is none."""

    def writing(self, key: str, *, durable: bool) -> AbstractContextManager[IO[bytes]]:
        """A file that is stored if the block ends well. A `durable` one outlasts a power cut."""

    def create(self, key: str, content: bytes) -> bool:
        """Store a durable file unless the key has one. Of any who race, one gets True."""

    def touch(self, key: str) -> None:
        """Note that a file was used, where that is free."""

    def delete(self, keys: Iterable[str]) -> None:
        """Delete some files, in order. One that is gone already is no fault."""

    def clear(self, folder: str) -> None:
        """Delete a folder, with all that is in it."""


def content_of(backend: Backend, key: str) -> bytes | None:
    """A small file's bytes, or None if there is none."""
    with backend.reading(key) as file:
        return None if file is None else file.read()
