"""A scan in shards. Workers read their own blocks, and only summaries come back."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import logging
import pickle
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Failed

from mvce.base.errors import MvceError, SourceChanged
from mvce.scan.budget import Budget
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Job, Progress, Scanner
from mvce.tasks.cluster_link import Link

S = TypeVar("S")

SHARD_CELLS = 2**30  # several seconds of work, beside which a task run's own cost is small
_AHEAD = 4  # shards under way for each worker thread, so that one slow shard idles no one
_log = logging.getLogger(__name__)


@dataclass
class Traffic:
    """What a scanner has exchanged with its workers, less Prefect's and Dask's own messages."""

    shards: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0


class ClusterScanner(Scanner):
    """Runs jobs on Dask workers. A summary waits on its worker until its turn to be merged."""

    def __init__(
        self, link: Link, dataset: Dataset, memory: int, progress: Progress | None = None
    ) -> None:
        super().__init__(dataset, memory, progress)
        self._link = link
        self.traffic = Traffic()
        self._warned = False

    def parts(
        self, job: Job[S], blocks: Sequence[int], head: int | None
    ) -> Iterator[tuple[S, int]]:
        if head is not None or not len(blocks):  # a few rows cost less here than one task does
            yield from super().parts(job, blocks, head)
            return
        slots = self._link.slots()
        cells = [self.dataset.blocks[block].rows * self.budget.dims for block in blocks]
        pending: deque[tuple[Any, list[int]]] = deque()
        try:
            for shard in shards(cells, slots):
                pending.append((self._submit(job, some := list(blocks[shard])), some))
                if len(pending) >= _AHEAD * slots:
                    yield from self._receive(job, *pending.popleft())
            while pending:
                yield from self._receive(job, *pending.popleft())
        finally:
            for future, _ in pending:
                future.release()

    def _submit(self, job: Job[Any], blocks: list[int]) -> Any:
        """As bytes, the order is not searched by Prefect or Dask, and holds the job as it is now.

        That matters, for a job learns from each summary what later shards need not send.
        """
        order = pickle.dumps((self.dataset.shard(blocks), job, blocks, self.budget.memory))
        self.traffic.shards += 1
        self.traffic.bytes_sent += len(order)
        return self._link.submit(scan, order)

    def _receive(self, job: Job[S], future: Any, blocks: list[int]) -> Iterator[tuple[S, int]]:
        answer = self._link.result(future)
        try:
            answer = answer.result() if isinstance(answer, State) else answer
        except SourceChanged:  # or the file is on this machine alone, as a staged copy may be
            yield from super().parts(job, blocks, None)
            if not self._warned:
                self._warned = True
                _log.warning(
                    "The Dask workers cannot see some files, which are scanned here instead. To "
                    "spread those too, give the workers the sources and the home at the same paths."
                )
            return
        self.traffic.bytes_received += sum(map(len, answer))
        yield pickle.loads(answer[0], buffers=answer[1:])


def shards(cells: Sequence[int], slots: int) -> Iterator[slice]:
    """Cut blocks of these sizes into even runs: one a slot, or a multiple if those are too long."""
    ends = np.cumsum(cells, dtype=float)
    count = slots * int(np.ceil(ends[-1] / (slots * SHARD_CELLS)))
    middles = ends - np.divide(cells, 2)
    _, starts = np.unique(np.floor(middles * count / ends[-1]), return_index=True)
    return map(slice, starts.tolist(), [*starts[1:].tolist(), len(cells)])


class _OneThread(Budget):
    """Dask runs a task on each of a worker's threads, so a task starts no more."""

    @property
    def threads(self) -> int:
        return 1


@task(name="scan", cache_policy=NO_CACHE, persist_result=False)
def scan(order: bytes) -> list[Any] | State[Any]:
    """Summarise one shard. An expected fault is returned, so that no traceback is logged."""
    dataset, job, blocks, memory = pickle.loads(order)
    scanner = Scanner(dataset, memory)
    scanner.budget = _OneThread(memory, scanner.budget.dims)
    try:
        return _packed((scanner.run(job, "scan", blocks), scanner.rows_read))
    except (MvceError, OSError) as fault:
        return Failed(message=str(fault), data=fault)


def _packed(value: Any) -> list[Any]:
    """A pickle, and then the bytes of each of its arrays, which Dask sends without a copy."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return [rest, *(np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers)]
