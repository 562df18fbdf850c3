"""The arguments and the exit status of a benchmark that is run from the command line."""

import argparse
import sys
from collections.abc import Callable, Collection
from typing import NoReturn


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser whose help keeps the layout of a module's docstring."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def one_of(names: Collection[str]) -> Callable[[str], str]:
    """Return a `type` that admits these names; Python 3.11's `choices` rejects an empty list."""

    def check(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(names)}")
        return name

    return check


def parse_with_seeds(parser: argparse.ArgumentParser, default: range) -> argparse.Namespace:
    """Parse the command line, whose positional arguments give `seeds` as for Python's `range`."""
    meaning = f"START STOP, or only STOP, which is left out; by default 0 {default.stop}"
    parser.add_argument("seeds", nargs="*", type=int, metavar="SEED", help=meaning)
    arguments = parser.parse_args()
    bounds = arguments.seeds
    arguments.seeds = range(*bounds[:2]) if bounds else default
    if len(bounds) > 2 or not arguments.seeds or arguments.seeds.start < 0:
        parser.error(f"the seeds must be [START] STOP with 0 <= START < STOP, got {bounds}")
    return arguments


def finish(met: list[bool]) -> NoReturn:
    """Print how many targets are met, and exit with status 1 unless all are."""
    print(f"\n{sum(met)} of {len(met)} targets met")
    sys.exit(not all(met))
