"""`odl-mrt info`."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from odl_mrt.cli._arguments import add_reading, library_arguments
from odl_mrt.cli._messages import for_terminal
from odl_mrt.io import AmbiguousFileError, ScanFile
from odl_mrt.io.reading import contents_of, open_contents
from odl_mrt.io.scan_file import examined, lazy_scan
from odl_mrt.io.stages import check
from odl_mrt.preprocessing.rows import central_rows

_BYTES_READ = 2**28  # Of a larger scan, only the central rows are looked at.


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    """Declare the command."""
    parser = subparsers.add_parser(
        "info", help="say what a scan holds, and how it is read", usage="%(prog)s SCAN [options]"
    )
    parser.add_argument("source", metavar="SCAN", type=Path, help="a file, or a folder of TIFFs")
    add_reading(parser)
    return parser


def run(options: argparse.Namespace) -> int:
    """Print what the file holds; if that leaves something open, the option that settles it."""
    arguments = library_arguments(options)
    contents, given = contents_of(arguments.pop("source"), arguments)
    stored = f"{' × '.join(map(str, contents.data.shape))}, {contents.data.dtype.name}"
    lines = [("format", contents.form), ("stored", stored)]
    if states := contents.options(given).from_file:
        lines.append(("states", ", ".join(sorted(states))))
    try:
        lines += _described(open_contents(contents, given))
    except AmbiguousFileError as question:
        lines.append(("open", str(question)))
    for label, text in lines:
        print(f"{label:11}{for_terminal(text, vars(options))}")
    return 0


def _described(file: ScanFile) -> Iterator[tuple[str, str]]:
    setup, whole = file.setup, file.num_rows * file.row_bytes <= _BYTES_READ
    rows = range(file.num_rows) if whole else central_rows(setup)
    scan = examined(lazy := lazy_scan(file), rows, inconsistent=check(lazy))
    spacing = f"spacing {setup.spacing:.6g} (Nyquist frequency {math.pi / setup.spacing:.6g})"
    if setup.angles is None:
        count = len(file.views) * file.num_rows
        yield "signals", f"{count} of {setup.num_pixels} samples, {spacing}"
    else:
        beam = setup.beam
        if setup.source_to_axis is not None:
            beam += f"; source to axis {setup.source_to_axis:g}"
            beam += f", to detector {setup.source_to_detector:g}"
        first, last = map(math.degrees, setup.angles[[0, -1]])
        yield "beam", beam
        yield "views", f"{len(setup.angles)}, from {first:.6g} to {last:.6g} degrees"
        yield "detector", f"{setup.num_pixels} pixels × {file.num_rows}, {spacing}"
        yield "centre", "unknown" if setup.centre is None else f"{setup.centre:.2f}"
    span = f"from {scan.values.min():.6g} to {scan.values.max():.6g}"
    where = "" if whole else f" in rows {rows.start}:{rows.stop}"
    folded = "folded, " if scan.flat is None else "folded counts, "
    yield "values", folded * file.folded + span + where
    for name in ("threshold", "bandwidth"):
        if (value := getattr(file, name)) is not None:
            yield name, f"{value:.10g}"
    if file.doubt:
        yield "doubt", file.doubt
    yield from (("note", note) for note in scan.notes)
