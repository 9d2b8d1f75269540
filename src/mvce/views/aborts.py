"""Some damage in a Parquet footer makes pyarrow abort the process. This names the file first."""

import ctypes
import os
import signal
import sys
from types import FrameType

from mvce.views.words import plain


def name_file_on_abort(command: str) -> None:
    """Handle SIGABRT in C, since Python's own handlers would run only after the process is gone."""
    if os.name == "posix":
        _commands[:] = [command]
        install = ctypes.CDLL(None).signal
        install.argtypes, install.restype = (ctypes.c_int, ctypes.c_void_p), ctypes.c_void_p
        install(signal.SIGABRT, ctypes.cast(_HANDLER, ctypes.c_void_p))


_commands: list[str] = []


def _on_abort(number: int) -> None:
    """This runs in the thread that aborts, on top of the frames that were reading the file."""
    if path := _file_being_read(sys._getframe()):
        message = (
            f"mvce {_commands[0]}: Cannot read {plain(path)}: pyarrow gave up on it, so it is "
            "probably damaged. Write it again, or move it away.\n"
        )
        os.write(2, message.encode(errors="backslashreplace"))
        os._exit(2)


_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int)(_on_abort)


def _file_being_read(frame: FrameType | None) -> str | None:
    from mvce.sources.manifest import SourceFile

    while frame:
        for value in frame.f_locals.values():
            if isinstance(value, SourceFile):
                return value.path
        frame = frame.f_back
    return None
