"""Which versions a dataset has, found at a cost that does not grow with their number.

A bookmark says which was the newest. In a folder it holds for as long as the folder is unchanged.
In a bucket it only chooses where the first listing starts. So a wrong one only costs time.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from mvce.base.errors import MvceError
from mvce.pipeline.store.backend import Backend, content_of

_FEW = 200  # names in a first listing, or versions that are looked for one by one
_SORTED_UP_TO = 900_000  # past six digits, names no longer sort as their numbers do


class Bookmark(NamedTuple):
    newest: int = 0
    stamp: str = ""  # of the folder at that time, if the back end has one


class VersionNumbers:
    """The numbers of the versions in a folder."""

    def __init__(self, backend: Backend, folder: str, bookmark: str) -> None:
        self._backend, self._folder, self._bookmark = backend, folder, bookmark
        self._seen = Bookmark()  # by the last listing

    def has(self, version: int) -> bool:
        return self._backend.has(self._key(version))

    def versions(self, after: int = 0) -> list[int]:
        """The numbers of the stored versions, or of those after some number, oldest first."""
        if (numbers := self._without_listing(after)) is not None:
            return numbers
        stamp = self._backend.stamp(self._folder)
        numbers = numbers_in(self._backend.names(self._folder, name_after(after)), after)
        self._seen = Bookmark(numbers[-1], stamp) if numbers else self._seen
        return numbers

    def stamps(self, after: int = 0) -> dict[int, str]:
        """For each version after some number, text that differs whenever its bytes may."""
        if self._backend.stamp(self._folder):
            return {n: self._backend.stamp(self._key(n)) for n in self.versions(after)}
        files = self._backend.files(self._folder, name_after(after))
        return {n: file.stamp for name, file in files.items() for n in numbers_in([name], after)}

    def recent(self, count: int = 1) -> list[int]:
        """The numbers of the newest so many versions, oldest first."""
        if count == 1 and (newest := self._known_newest()):
            return [newest]
        if self._backend.stamp(self._folder):
            numbers = self.versions(after := max(self._known_newest() - count, 0))
        else:
            after = max((self._seen.newest or self._stored().newest) - count, 0)
            names = self._backend.names(self._folder, name_after(after), _FEW)
            numbers = numbers_in(names, after)
            if len(names) >= _FEW:
                after = max(self._near_newest(max(numbers, default=after)) - count, 0)
                numbers = self.versions(after)
            self._seen = Bookmark(max(numbers, default=0))
        return (self.versions() if after and len(numbers) < count else numbers)[-count:]

    def is_as_left(self) -> bool:
        """Whether the folder is known to be just as the run that added its last version left it."""
        stamp = self._backend.stamp(self._folder)
        return bool(stamp) and self._stored().stamp == stamp

    def _mark(self, version: int) -> None:
        self._seen = Bookmark(version, self._backend.stamp(self._folder))
        with (
            suppress(OSError, MvceError),
            self._backend.writing(self._bookmark, durable=False) as file,
        ):
            file.write(f"{version} {self._seen.stamp}".encode())

    def _key(self, version: int) -> str:
        return f"{self._folder}/{version:06}.json"

    def _stored(self) -> Bookmark:
        with suppress(ValueError, OSError, MvceError):
            text = (content_of(self._backend, self._bookmark) or b"").decode()
            newest, _, stamp = text.partition(" ")
            return Bookmark(int(newest), stamp)
        return Bookmark()

    def _known_newest(self) -> int:
        """The newest version if that can be told without a listing, or else 0.

        A bucket has no stamp, and a folder's clock may be coarse. But runs add versions in turn
        and delete the oldest first, so the one that was the newest still is if it has no successor.
        """
        stamp = self._backend.stamp(self._folder)
        newest, then = self._seen if self._seen.stamp == stamp or not stamp else self._stored()
        holds = newest and then == stamp and not self.has(newest + 1) and self.has(newest)
        return newest if holds else 0

    def _without_listing(self, after: int) -> list[int] | None:
        few = _FEW if self._backend.stamp(self._folder) else 1
        if after and (newest := self._known_newest()) and newest - after <= few:
            return list(filter(self.has, range(after + 1, newest + 1)))
        return None

    def _near_newest(self, number: int) -> int:
        """From a stored version, stride ever farther while there are more, and then close in."""
        stride = shortest = 16
        while self.has(number + stride):
            number, stride = number + stride, 2 * stride
        while (stride := stride // 2) >= shortest:
            number += stride * self.has(number + stride)
        return number


def numbers_in(names: Iterable[str], after: int = 0) -> list[int]:
    """The versions among some files, or those after some number, oldest first."""
    stems = [name[:-5] for name in names if 10 < len(name) < 30 and name.endswith(".json")]
    return sorted(number for number in map(int, filter(str.isdecimal, stems)) if number > after)


def name_after(version: int) -> str:
    """A name that sorts after the files of a version, and before those of all later ones."""
    return f"{version:06}~" if 0 < version < _SORTED_UP_TO else ""
