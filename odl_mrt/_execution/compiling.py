"""The one way kernels are compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from typing import Any

from odl_mrt._execution.kernel_cache import enable_caching

# Free to reorder sums, so loops vectorise, but never to assume that values are finite.
_REORDERING = {"reassoc", "contract", "nsz"}

_observers: list[Callable[[], object]] = []


@contextmanager
def on_compiling(observer: Callable[[], object]) -> Iterator[None]:
    """Inside the block, call `observer` whenever this process has to compile a kernel."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)


@cache
def _listen() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            for observer in _observers:
                observer()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())  # Loading from the cache is no such event.


class _Kernel:
    """A function for Numba, which takes long to import and so is left until the first call."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        self._function, self._options = function, {"nogil": True, "error_model": "numpy", **options}
        update_wrapper(self, function)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        _listen()
        dispatcher = numba.njit(self._function, **self._options)
        enable_caching(dispatcher)  # Numba's `cache=True` misses changes to imported modules.
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks an unknown object for; with it, one kernel can call another."""
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._dispatcher(*arguments, **named)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial kernel that releases the GIL; `_threads.for_blocks` spreads it out."""
    return _Kernel(function)


def compiled_reordering(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, for kernels whose sums may be taken in any order."""
    return _Kernel(function, fastmath=_REORDERING)


def compiled_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled_reordering`, for a step of a hot loop that allocates no array."""
    return _Kernel(function, fastmath=_REORDERING, _nrt=False, forceinline=True)


def compiled_in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, for a kernel that allocates no array, and so need not count references."""
    return _Kernel(function, _nrt=False)
