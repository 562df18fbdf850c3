"""The options that the commands on files share."""

import argparse
from pathlib import Path
from typing import Any

from odl_mrt.io.reading import OPTIONS
from odl_mrt.unfolding.interface import METHODS


def add_reading(parser: argparse.ArgumentParser, *, folded: bool = True) -> None:
    """Add an option for each of `read_scan`'s."""
    groups: dict[str, Any] = {}
    for option in OPTIONS:
        details = dict(option.metadata)
        title = details.pop("group")
        if folded or title != "folded data":
            if title not in groups:
                groups[title] = parser.add_argument_group(f"reading: {title}")
            groups[title].add_argument(f"--{option.name.replace('_', '-')}", **details)


def add_files(parser: argparse.ArgumentParser, source: str, target: str) -> None:
    """Add the input and the output, and how to run."""
    parser.add_argument("source", metavar="IN", type=Path, help=source)
    parser.add_argument("target", metavar="OUT", type=Path, help=target)
    group = parser.add_argument_group("running")
    group.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    group.add_argument("--threads", type=int, metavar="N", help="threads to use (default: all)")
    group.add_argument("--cluster", metavar="ADDRESS", help="a dask.distributed scheduler")
    group.add_argument("--slab-rows", type=int, metavar="N", help="the rows worked on at once")


def add_unfolding(parser: argparse.ArgumentParser) -> None:
    """Add the choices of `unfold`."""
    group = parser.add_argument_group("unfolding")
    methods = [name for name in METHODS if name != "guaranteed"]  # No file states a norm.
    group.add_argument("--method", choices=methods, help="(default: auto)")
    group.add_argument("--order", type=int, metavar="N", help="the method's order")
    group.add_argument("--bound", type=float, metavar="β", help="on the unfolded values' size")
    group.add_argument(
        "--anchor", type=float, metavar="VALUE", help="the rough true value of each first sample"
    )


def library_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """Return what the user gave, less what only the command line uses."""
    own = ("run", "quiet", "threads")
    return {k: v for k, v in vars(options).items() if v is not None and k not in own}
