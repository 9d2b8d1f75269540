"""Threads over blocks, with BLAS held to one thread, which scales better than BLAS's own."""

import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, reduce
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, which must be found too

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is the process's, so the last holder lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_blas().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


def by_slices(work: Callable[[slice], R], rows: int, width: int) -> Iterator[R]:
    """`work` on consecutive slices of a matrix that it multiplies, on threads if that pays.

    The slices do not depend on the cores, so neither does a sum of the results.
    """
    step = max(
        256, 2**17 // max(width, 1), 4 * width
    )  # long enough to repay a width × width factor
    if rows <= step:
        return iter([work(slice(0, rows))])
    slices = (slice(at, at + step) for at in range(0, rows, step))
    return ordered_map(work, slices, min(cores(), 8) if rows * width**2 > 3e7 else 1)


def summed(work: Callable[[slice], R], rows: int, width: int) -> R:
    """The sum of `work` over those slices."""
    return reduce(operator.add, by_slices(work, rows, width))


def ordered_map(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """`map` on threads, in order, with no more than two items a thread under way."""
    if threads <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="mvce")
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
