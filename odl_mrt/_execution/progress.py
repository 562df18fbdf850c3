"""A progress bar that appears only once the work has taken a while."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from odl_mrt._basics.checks import Progress

# A bar appears after this many seconds. A shorter wait is over before it could be read.
_PATIENCE = 3.0
# The least time in seconds between redraws, since a log or a notebook keeps each one.
_INTERVAL = 0.2


def checked_progress(progress: object) -> Any:
    """Return `progress` if it is a function, a boolean or None."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"`progress` must be True, False or a function, got {progress!r}")
    return progress


@contextmanager
def reporting(progress: Progress | bool | None) -> Iterator[Progress]:
    """Yield the function to report to: the user's, one that draws a bar, or one that is silent."""
    if callable(progress):
        yield progress
        return
    due = time.monotonic() + _PATIENCE
    bars: list[Any] = []

    def draw(stage: str, done: int, total: int) -> None:
        nonlocal due
        if not progress or (now := time.monotonic()) < due:
            return
        due = now + _INTERVAL
        if not bars:
            from tqdm import tqdm  # Its plain bar needs no widgets in Jupyter.

            layout = "{l_bar}{bar}| {n_fmt}/{total_fmt}"  # No time estimate: work may end early.
            bar = tqdm(desc=stage, total=total, initial=done, leave=False, bar_format=layout)
            bars.append(stack.enter_context(bar))
            return
        bars[0].desc, bars[0].total, bars[0].n = stage, total, done
        bars[0].refresh()

    with ExitStack() as stack:
        yield draw


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """Return a function that converts the progress of part `index` of `count` into the total."""
    return lambda stage, done, total: progress(stage, index * total + done, count * total)
