"""One thread count for compiled kernels, FFTs and FINUFFT.

Kernels are serial and run on plain Python threads. Numba's own thread pool would be a second OpenMP
runtime, whose busy-waiting threads compete with FINUFFT's, and is unsafe with threads or `fork`.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from threading import Lock
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from odl_mrt._basics.checks import integer

_Result = TypeVar("_Result")

_local_limit: ContextVar[int | None] = ContextVar("odl_mrt_threads", default=None)
_process_limit: int | None = None

# Below this many samples, starting threads costs more than it saves.
_SAMPLES_PER_BLOCK = 2**16


def get_num_threads() -> int:
    """Return the number of threads the library uses.

    Unless `set_num_threads` was called, it is ``OMP_NUM_THREADS`` or else the number of
    processors available to this process.
    """
    if limit := _local_limit.get() or _process_limit:
        return limit
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def set_num_threads(count: int | None) -> None:
    """Set the number of threads the library uses; None restores the default."""
    global _process_limit
    _process_limit = None if count is None else integer("count", count)


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Use `count` threads for calls made from this thread, inside the block."""
    token = _local_limit.set(integer("count", count))
    try:
        yield
    finally:
        _local_limit.reset(token)


class _SerialBlas:
    """A context that holds BLAS to one thread, as its busy-waiting threads would slow ours."""

    def __init__(self) -> None:
        self._lock, self._callers = Lock(), 0

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limiter = self._libraries.limit(limits=1)
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limiter.restore_original_limits()


serial_blas = _SerialBlas()


def for_blocks(num_rows: int, row_cost: int, work: Callable[[slice], object]) -> None:
    """Call `work` on slices that cover ``range(num_rows)``, on several threads.

    `row_cost` is the number of samples in a row, or an equivalent amount of work. The slices, or
    blocks, are small enough to stay in cache, and do not depend on the thread count.
    """
    step = max(1, _SAMPLES_PER_BLOCK // max(1, row_cost))
    blocks = [slice(start, min(start + step, num_rows)) for start in range(0, num_rows, step)]
    pending = iter(blocks)

    def drain() -> None:
        with thread_limit(1):
            for block in pending:
                work(block)

    num_helpers = min(get_num_threads(), len(blocks)) - 1
    if num_helpers < 1:
        drain()
        return
    with ThreadPoolExecutor(num_helpers) as pool:
        helpers = [pool.submit(drain) for _ in range(num_helpers)]
        try:
            drain()
        finally:
            blocks.clear()  # After an error or Ctrl-C, the helpers start nothing new.
        for helper in helpers:
            helper.result()


def map_on_threads(function: Callable[[Any], _Result], items: Sequence[Any]) -> list[_Result]:
    """Return ``[function(item) for item in items]``, computed on several threads.

    The function may call BLAS, which is held to one thread meanwhile.
    """
    results: dict[int, _Result] = {}

    def work(block: slice) -> None:
        results[block.start] = function(items[block.start])

    with serial_blas:
        for_blocks(len(items), _SAMPLES_PER_BLOCK, work)
    return [results[index] for index in range(len(items))]


if hasattr(os, "register_at_fork"):
    # GNU OpenMP hangs if a forked child starts threads after its parent has started some.
    os.register_at_fork(after_in_child=lambda: set_num_threads(1))
