"""Running a library function from file to file, with progress and a verdict."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from odl_mrt._basics.checks import Progress, integer
from odl_mrt._basics.warnings import UnfoldingWarning
from odl_mrt._execution.threads import set_num_threads
from odl_mrt.cli._arguments import library_arguments
from odl_mrt.cli._messages import for_terminal
from odl_mrt.volumes import Report

#: The exit status when the output was written, but the unfolding is not to be trusted.
UNRELIABLE = 3
_LINES_LOGGED = 10  # For each stage, at most.


def run_on_files(function: Callable[..., Report], options: argparse.Namespace) -> int:
    """Call `function` with the options, print its report, and return the exit status."""
    with _threads(options.threads), progress_bars(options.quiet) as progress:
        warnings.simplefilter("ignore", UnfoldingWarning)  # The report has it.
        report = function(progress=progress, **library_arguments(options))
    if not options.quiet:
        resumed = [f"Resumed with {report.resumed} slabs done."] * (report.resumed > 0)
        saved = f"Saved {report.path} ({' × '.join(map(str, report.shape))})"
        for line in (*report.notes, *resumed, saved):
            print(for_terminal(line, vars(options)))
    if report.reliable:
        return 0
    message = for_terminal(report.doubt, vars(options))
    print(f"odl-mrt: the unfolding is unreliable. {message}", file=sys.stderr)
    return UNRELIABLE


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    if count is None:
        yield
        return
    set_num_threads(integer("threads", count))
    try:
        yield
    finally:
        set_num_threads(None)


@contextmanager
def progress_bars(quiet: bool) -> Iterator[Progress | None]:
    """Yield a function that draws bars in a terminal, and writes a few lines to a log."""
    if quiet or not sys.stderr.isatty():
        yield None if quiet else _log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total, completed=done)
            bars.update(tasks[stage], completed=done)

        yield draw


def _log(stage: str, done: int, total: int) -> None:
    if done and _LINES_LOGGED * done // total > _LINES_LOGGED * (done - 1) // total:
        print(f"{stage}: {done}/{total}", file=sys.stderr, flush=True)
