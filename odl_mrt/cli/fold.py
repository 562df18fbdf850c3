"""`odl-mrt fold`."""

import argparse
from typing import Any

from odl_mrt.cli._arguments import add_files, add_reading
from odl_mrt.cli._running import run_on_files
from odl_mrt.volumes import fold_file


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    """Declare the command."""
    parser = subparsers.add_parser(
        "fold",
        help="fold a scan, as a simulated modulo detector",
        usage="%(prog)s IN OUT (--compression C | --threshold λ) [options]",
    )
    strength = parser.add_mutually_exclusive_group(required=True)
    strength.add_argument("--compression", type=float, metavar="C", help="the peak over 2λ")
    strength.add_argument("--threshold", type=float, metavar="λ", help="half the folded range")
    parser.add_argument(
        "--bandwidth", type=float, metavar="Ω", help="low-pass to this angular frequency first"
    )
    parser.add_argument(
        "--counts", action="store_true", help="fold a raw scan's counts, not its line integrals"
    )
    add_files(parser, "a scan or a signal", ".h5, or bare values as .npy, .tif, .csv or .png")
    add_reading(parser, folded=False)
    return parser


def run(options: argparse.Namespace) -> int:
    """Fold the scan and save it."""
    return run_on_files(fold_file, options)
