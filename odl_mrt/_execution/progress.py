"""A progress bar that appears only once the work has taken a while."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from odl_mrt._basics.checks import Progress

# A shorter wait, in seconds, is over before a bar could be read.
_PATIENCE = 3.0
# A bar is redrawn at most once in so many seconds, as a log or a notebook keeps every drawing.
_INTERVAL = 0.2


def checked_progress(progress: object) -> Any:
    """Return `progress` if it is a function, a boolean or None."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"`progress` must be True, False or a function, got {progress!r}")
    return progress


@contextmanager
def reporting(progress: Progress | bool | None) -> Iterator[Progress]:
    """Yield the user's function, one that draws a bar if `progress` is True, or an idle one."""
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

            layout = "{l_bar}{bar}| {n_fmt}/{total_fmt}"  # The work may end early, so no forecast.
            bar = tqdm(desc=stage, total=total, initial=done, leave=False, bar_format=layout)
            bars.append(stack.enter_context(bar))
            return
        bars[0].desc, bars[0].total, bars[0].n = stage, total, done
        bars[0].refresh()

    with ExitStack() as stack:
        yield draw


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """Return a function that reports one of `count` equal parts of the work as part of it all."""
    return lambda stage, done, total: progress(stage, index * total + done, count * total)
