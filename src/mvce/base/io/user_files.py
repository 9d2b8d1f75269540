"""Writing a file that a user has named, which may be a pipe, a link or an older file."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mvce.base.errors import MvceError
from mvce.base.io.atomic import replacing


def is_stream(target: Path) -> bool:
    """Whether a path is a device, a pipe or an open descriptor, which is never replaced."""
    descriptor = re.fullmatch(r"/dev/(stdout|stderr|fd/\d+)", str(target))  # it may lead to a log
    return target.exists() and (bool(descriptor) or not target.is_file())


@contextmanager
def writing(target: Path) -> Iterator[BinaryIO]:
    """Replace a file in one step, so that a failure leaves the old one and no reader sees half."""
    try:
        if is_stream(target):
            with target.open("ab") as stream:
                yield stream
            return
        with replacing(target.resolve(), durable=True) as file:  # a link stays a link
            with suppress(OSError):
                shutil.copymode(target, file.name)
            yield file
    except BrokenPipeError:
        raise
    except OSError as why:
        raise MvceError(f"Cannot write {target}: {why.strerror or why}.") from None


def write_whole(target: Path, text: str) -> None:
    """Write some text through `writing`."""
    with writing(target) as file:
        file.write(text.encode())
