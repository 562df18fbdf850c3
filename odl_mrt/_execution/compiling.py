"""Decorators that compile a function with Numba at its first call, and cache the result.

A function that is compiled this way is called a kernel.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from typing import Any

import numpy as np

from odl_mrt._execution.kernel_cache import enable_caching

# LLVM's fast-math flags that let it reorder sums, so that loops vectorise. The flags that would
# let it assume finite values are left out.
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
    """A function that is handed to Numba at its first call, since Numba takes long to import."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        # No kernel is used as a C callback, so compiling a wrapper for that would be wasted.
        shared = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        self._function, self._options = function, shared | options
        update_wrapper(self, function)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        _listen()
        dispatcher = numba.njit(self._function, **self._options)
        if not self._is_step:  # A step is cached as part of the kernel that calls it.
            enable_caching(dispatcher)  # Numba's `cache=True` misses changes to imported modules.
        return dispatcher

    @property
    def _is_step(self) -> bool:
        return "no_cpython_wrapper" in self._options

    @property
    def _numba_type_(self) -> Any:
        """The attribute from which Numba infers an object's type; it lets kernels call this one."""
        return self._dispatcher._numba_type_

    @property
    def targetoptions(self) -> Any:
        """Numba's options. It reads these and `py_func` to inline a `compiled_in_caller`."""
        return self._dispatcher.targetoptions

    @property
    def py_func(self) -> Callable[..., Any]:
        """The function as it was written."""
        return self._function

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self._dispatcher is self._function:  # With NUMBA_DISABLE_JIT=1, nothing is compiled.
            with np.errstate(all="ignore"):  # Compiled code overflows and divides by 0 silently.
                return self._function(*arguments, **named)
        if self._is_step:
            raise TypeError(f"`{self._function.__name__}` can be called only from a kernel")
        return self._dispatcher(*arguments, **named)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial kernel that releases the GIL, so that `threads.for_blocks` can run it."""
    return _Kernel(function)


def compiled_reordering(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, for kernels whose sums may be taken in any order."""
    return _Kernel(function, fastmath=_REORDERING)


def compiled_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled_reordering`, for a helper that only kernels call and that allocates no array.

    It is inlined into its caller, and compiles faster as it needs no entry point for Python.
    """
    return _Kernel(
        function, fastmath=_REORDERING, _nrt=False, forceinline=True, no_cpython_wrapper=True
    )


def compiled_in_caller(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a large helper that one kernel calls once, so that the two are compiled as one.

    Otherwise LLVM optimises the helper twice: by itself, and again inside its caller.
    """
    return _Kernel(function, inline="always", no_cpython_wrapper=True)


def compiled_in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, for a kernel that allocates no array, and so need not count references."""
    return _Kernel(function, _nrt=False)
