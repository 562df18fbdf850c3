"""A table of numbers as an array, less the angles or indices along its edges."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._formats.contents import Contents
from odl_mrt.io._formats.tables import FEWEST_LABELS, Table
from odl_mrt.io._layout.angles import Angles, counts_up, first_jump, runs_one_way
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import Loaded

_ANGLE_HEADING = re.compile(
    r"\W*(angles?|theta|θ|phi|omega|deg(rees?)?|rad(ians?)?)(?![a-z])", re.I
)
_INDEX_HEADING = re.compile(r"\W*(index|idx|no|nr|id|view|proj(ection)?|frame|row)\W*", re.I)
_MOST_LABEL_COLUMNS = 3
# A column this many times further from its neighbour than any other is not part of the sinogram.
_UNLIKE = 20
# Printing changes a scale's steps by up to this part. Lines may be missing, so this share will do.
_ROUNDING, _EVEN_SHARE = 0.02, 0.9


def read_array_table(path: Path, table: Table, options: Options) -> Contents:
    """Return the readings of a table, in the order of the angles or indices that label them."""
    gaps = [before + 1 for before, after in pairwise(table.places) if after > before + 1]
    if empty := gaps or ([] if table.has_text else table.blank):
        raise ValueError(f"column {empty[0]} of {path} has no numbers; fill it with NaN")
    contents = Contents("text", Loaded.of(table.values))
    if table.has_text:
        contents.notes.append("Passed over the text beside the numbers.")
    name = options.names().get("angles")
    angles = None if options.angles is None or name else Angles.of(options)
    named = None if name is None else table.find("angles", name)
    columns = _label_columns(path, table, options, angles, named)
    values = np.delete(table.values, columns, axis=1)
    if columns:
        contents.notes.append(f"Took {table.listed(columns)} as labels, not readings.")
    labels = table.values[:, columns].T

    headings = [text for column, text in enumerate(table.names) if column not in columns]
    if options.time_column != "none" and len(values) > 1 and _labels(values[0], values[1], angles):
        contents.notes.append(f"Line {table.lines[0]} holds labels, not readings.")
        order = _order(path, [values[0]], angles, contents.notes)
        values, labels = values[1:, order], labels[:, 1:]
    elif (numbers := _numbered(headings)) is not None and not counts_up(numbers):
        values = values[:, _order(path, [numbers], angles, contents.notes)]
    if len(unlabelled := np.flatnonzero(~np.isfinite(labels).all(axis=0))):
        line = table.lines[-labels.shape[1] :][unlabelled[0]]
        raise ValueError(f"line {line} of {path} has no label")
    headed = [k for k, column in enumerate(columns) if _ANGLE_HEADING.match(table.names[column])]
    if named is not None or (headed and angles is None):
        place = headed[0] if named is None else columns.index(named)
        unit = re.search("deg|°|rad", table.names[columns[place]].lower())
        own = Loaded.of(labels[place], units=unit[0] if unit else "")
        (contents.stated if named is None else contents.named)["angles"] = own
        contents.stated["axes"] = ("angle", "pixel")
    elif columns:
        values = values[_order(path, list(labels), angles, contents.notes)]
    contents.data = Loaded.of(values)
    return contents


def _numbered(headings: list[str]) -> Array | None:
    """Return the numbers of headings such as ``p0, p1``, if they differ in nothing else."""
    matches = [re.fullmatch(r"(\D*?)(-?\d+(?:\.\d+)?)(\D*)", text) for text in headings]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(headings) or len({(start, end) for start, _, end in parts}) != 1:
        return None
    numbers = np.array([number for _, number, _ in parts], float)
    return np.abs(numbers) if parts[0][0][-1:].isalpha() else numbers  # As in ``pixel-7``.


def has_angle_column(table: Table) -> bool:
    """Whether a table is too wide for a capture, and a heading names its angles."""
    edges = table.names[:2] + table.names[-2:]
    return len(table.names) > FEWEST_LABELS and any(map(_ANGLE_HEADING.match, edges))


def _label_columns(
    path: Path, table: Table, options: Options, angles: Angles | None, named: int | None
) -> list[int]:
    given = set() if named is None else {named}
    if options.time_column not in (None, "none"):
        given.add(table.find("time_column", options.time_column))
    values, width = table.values, len(table.names)
    if options.time_column == "none" or width <= FEWEST_LABELS:
        return sorted(given)
    headed = {
        column
        for column, text in enumerate(table.names)
        if _ANGLE_HEADING.match(text) or _INDEX_HEADING.fullmatch(text)
    }
    found = given | (headed if len(headed) <= _MOST_LABEL_COLUMNS else set())
    # Labels with no heading come first or last, and an index may stand beside the angles.
    for side in (range(width), range(width)[::-1]):
        inner = values[:, side[_MOST_LABEL_COLUMNS]]
        for column, beside in pairwise(side[: _MOST_LABEL_COLUMNS + 1]):
            if column in found or _labels(values[:, column], inner, angles):
                found.add(column)
                continue
            if not given and column == side[0] and _is_unlike_the_rest(values, column, beside):
                raise AmbiguousFileError(
                    f"in {path}, {table.listed([column])} is unlike the others; give it as "
                    "`time_column` if it labels the lines, or give `time_column` 'none'"
                )
            break
    return sorted(found)


def _labels(edge: Array, inner: Array, angles: Angles | None) -> bool:
    """Whether an edge of the table counts, or lists the angles, while the inside does not."""
    # The corner between two edges of labels holds anything.
    return any(
        _is_scale(edge[start:], angles) and not _is_scale(inner[start:], angles) for start in (0, 1)
    )


def _is_scale(values: Array, angles: Angles | None) -> bool:
    if len(values) < FEWEST_LABELS or not np.isfinite(values).all():
        return False
    if angles is not None and angles.pairing(values) is not None:
        return True
    steps = np.diff(np.sort(values))
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) <= _ROUNDING * usual) >= _EVEN_SHARE)


def _is_unlike_the_rest(values: Array, column: int, beside: int) -> bool:
    known = np.nan_to_num(values, posinf=0, neginf=0)
    changes = np.diff(known, axis=1).std(axis=0)
    own = min(column, beside)
    return len(values) >= FEWEST_LABELS and changes[own] > _UNLIKE * np.delete(changes, own).max()


def _order(path: Path, labels: list[Array], angles: Angles | None, notes: list[str]) -> Array:
    """Return the order in which labelled lines go with the angles that the user gave."""
    stored = np.arange(len(labels[0]))
    # A counter may take the angles' values by chance.
    paired = [angles.pairing(one) for one in labels if angles and not counts_up(one)]
    order = next((one for one in paired if one is not None), None)
    if order is None:
        one = labels[0]
        jump = first_jump(np.unique(one))
        if jump is not None and (angles is None or angles.count is None):
            raise AmbiguousFileError(
                f"the labels in {path} jump after {np.unique(one)[jump]:g}, so one may be "
                "missing; give `angles` as a list, or as FIRST:LAST:COUNT if none is"
            )
        is_index = counts_up(np.sort(one))
        if not (is_index or runs_one_way(one) or angles is None or angles.is_list):
            raise AmbiguousFileError(
                f"the labels in {path} are out of order, and are not `angles`; sort the table"
            )
        order = np.argsort(one) if is_index else stored
    if not np.array_equal(order, stored):
        notes.append("Ordered the table by its labels.")
    return order
