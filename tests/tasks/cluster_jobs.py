"""Jobs that misbehave. They are apart from the tests so that a worker can import them."""

import os
import signal
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Visits:
    """Lists the process that read each block."""

    def map(self, tiles):
        return list(dict.fromkeys((tile.block, os.getpid()) for tile in tiles))

    def reduce(self, parts):
        return [visit for part in parts for visit in part]


@dataclass
class Raises(Visits):
    fault: Exception

    def map(self, tiles):
        raise self.fault


@dataclass
class DiesOnce:
    """A job whose first worker is killed when it has summarised some rows."""

    job: object
    grave: Path

    def map(self, tiles):
        summary = self.job.map(tiles)
        with suppress(FileExistsError):
            self.grave.touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return summary

    def reduce(self, parts):
        return self.job.reduce(parts)
