"""Timing, peak memory and reporting."""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def seconds(function: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def warm_seconds(function: Callable[[], object], repeats: int = 7) -> float:
    """Return the median time of calls after the first."""
    function()
    return statistics.median(seconds(function) for _ in range(repeats))


def peak_gigabytes() -> float:
    """Return this process's peak memory so far."""
    # Unlike `ru_maxrss`, Linux's VmHWM does not inherit the parent's peak.
    kibibytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return int(kibibytes) * 1024 / 1e9


def _with_peak(function: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    return function(*arguments), peak_gigabytes()


def in_new_process(function: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    """Return a module-level function's result, and its process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def show(label: str, value: float, unit: str = "s") -> float:
    """Print a measurement and hand it back."""
    print(f"  {label:58}{value:10.4g} {unit}", flush=True)
    return value


def target(
    label: str, value: float, *, least: float | None = None, most: float | None = None
) -> bool:
    """Print a figure beside its target, and return whether it is met."""
    met = (least is None or value >= least) and (most is None or value <= most)
    wanted = f"at least {least:g}" if most is None else f"at most {most:g}"
    show(label, value, f"({wanted}: {'met' if met else 'MISSED'})")
    return met
