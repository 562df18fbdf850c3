"""A table of numbers as a signal: which column it is, and how far apart its samples are."""

from pathlib import Path

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._formats.contents import Contents
from odl_mrt.io._formats.sinogram_tables import has_angle_column, read_array_table
from odl_mrt.io._formats.tables import FEWEST_LABELS, Table, read_table
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import Loaded

# A column holds times if its steps differ by less than these parts of their mean. The first is for
# a lone column, which could be a slow signal; the second for one of several, after sorting.
_EVEN_ALONE, _EVEN_SORTED = 1e-3, 0.01
_ONE_WAY = 0.9  # Times rise in this share of their steps, even if some lines are out of place.
# Times are rounded when printed, so only an error of this part of a step is a fault.
_UNEVEN = 0.4


def read_capture(path: Path, options: Options) -> Contents:
    """Return one column of a text file; with `angles` or `axes`, the whole table."""
    table = read_table(path, options)
    whole = options.angles is not None or options.axes is not None or has_angle_column(table)
    if whole and options.column is None:
        return read_array_table(path, table, options)
    if len(table.values) == 1 and not table.has_text:
        return Contents("text", Loaded.of(table.values))

    signal = None if options.column is None else table.find("column", options.column)
    times = _time_column(path, table, signal, options)
    if signal is None:
        others = [column for column in range(len(table.places)) if column != times]
        # Beside text, such as dates, the one column of numbers may be anything, in any order.
        if len(others) != 1 or (table.has_text and times is None):
            raise AmbiguousFileError(
                f"{path} has numbers in {table.listed()}{' beside text' * table.has_text}; give "
                "the signal's as `column`" + ", or `axes` to read them all" * (not table.has_text)
            )
        signal = others[0]
        steps = np.diff(table.values[:, signal])
        if times is None and len(steps) > 2 and np.ptp(steps) < _EVEN_ALONE * abs(steps.mean()):
            raise AmbiguousFileError(
                f"the only numbers in {path}, {table.listed()}, run evenly as times do; if they "
                "are the signal, give that as `column`"
            )
    values = table.values[:, signal]
    notes = [f"The signal is {table.listed([signal])}, from line {table.lines[0]} on."]
    if times is None:
        if skipped := table.lines[-1] - table.lines[0] + 1 - len(values):
            notes.append(f"Passed over {skipped} lines with no sample, as if they were not there.")
        return Contents("text", Loaded.of(values), notes=notes)
    order, spacing = _even_times(path, table, times)
    notes.append(f"The sample times are {table.listed([times])}, in the file's unit.")
    if np.any(np.diff(order) < 0):
        notes.append("Sorted the samples by time.")
    return Contents("text", Loaded.of(values[order]), {"spacing": spacing}, notes=notes)


def _time_column(path: Path, table: Table, signal: int | None, options: Options) -> int | None:
    if options.time_column == "none" or (len(table.places) == 1 and options.time_column is None):
        return None
    if options.time_column is not None:
        return table.find("time_column", options.time_column)
    columns = [column for column in range(len(table.places)) if column != signal]
    candidates = [column for column in columns if _holds_times(table.values[:, column])]
    if len(candidates) > 1 and (signal is not None or len(columns) == 2):
        raise AmbiguousFileError(
            f"in {path}, {table.listed(candidates[:2])} both run like times; give `time_column`"
        )
    return candidates[0] if candidates else None


def _holds_times(values: Array) -> bool:
    """Whether a column runs one way, or is even once sorted; gaps are for `_even_times`."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or np.ptp(values) == 0:
        return False
    steps, sorted_steps = np.diff(values), np.diff(np.sort(values))
    one_way = max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _ONE_WAY
    shuffled = (
        len(values) >= FEWEST_LABELS and np.ptp(sorted_steps) < _EVEN_SORTED * sorted_steps.mean()
    )
    return bool(shuffled or (one_way and len(np.unique(values)) > len(values) / 2))


def _even_times(path: Path, table: Table, column: int) -> tuple[Array, float]:
    """Return the order of the samples and their spacing, or name the line that breaks it."""
    order = np.argsort(table.values[:, column], kind="stable")
    times = table.values[order, column]
    if np.isnan(times[-1]):
        raise ValueError(f"line {table.lines[order[-1]]} of {path} has no time")
    counts = np.arange(len(times))
    spacing = float(np.ptp(times)) / (len(times) - 1)
    steps = np.abs(np.diff(times, prepend=times[0] - spacing) - spacing)
    drift = np.abs(times - times[0] - spacing * counts)
    if max(steps.max(), drift.max()) >= _UNEVEN * spacing:
        worst = (steps if steps.max() >= _UNEVEN * spacing else drift).argmax()
        raise ValueError(
            f"the times in {path} are not evenly spaced at line {table.lines[order[worst]]}, so a "
            "sample is missing or repeated; mend that, or give `time_column` 'none' and `spacing`"
        )
    return order, spacing
