"""`odl-mrt reproduce`."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from odl_mrt import experiments
from odl_mrt._basics.checks import choice, integer
from odl_mrt._output.files import atomic_path, check_target
from odl_mrt.cli._messages import for_terminal
from odl_mrt.cli._running import UNRELIABLE, progress_bars
from odl_mrt.io import Scan, download_walnut

_NAMES = ("shepp-logan", "walnut", "hardware", "tightness", "exposure")
_NO_WALNUT = "the walnut needs --scan FILE or --download"


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    """Declare the command."""
    parser = subparsers.add_parser(
        "reproduce",
        help="run the paper's experiments",
        description="Run the paper's experiments; print each one's table and save its figure. "
        "`exposure` is not in the paper. All hardware is simulated.",
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(_NAMES)} (default: all)"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="FOLDER", help="for the figures"
    )
    parser.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    parser.add_argument("--overwrite", action="store_true", help="replace figures that exist")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    walnut = parser.add_argument_group("walnut")
    source = walnut.add_mutually_exclusive_group()
    source.add_argument("--scan", type=Path, metavar="FILE", help="your copy of the sinogram")
    source.add_argument("--download", action="store_true", help="download the scan through ODL")
    walnut.add_argument("--dataset", help="the array to read, if FILE holds several")
    parser.add_argument_group("tightness").add_argument(
        "--trials", type=int, default=1000, metavar="N", help="random functions (default: 1000)"
    )
    return parser


def run(options: argparse.Namespace) -> int:
    """Check the arguments and output paths first, then run each experiment in turn."""
    names = [choice("NAME", name, _NAMES) for name in dict.fromkeys(options.names or _NAMES)]
    trials = integer("trials", options.trials)
    if "walnut" in names and options.scan is None and not options.download:
        if options.names:
            raise ValueError(_NO_WALNUT)
        names.remove("walnut")
        print(f"Left out: {_NO_WALNUT}.\n")
    paths = {name: options.output / f"{name}.{options.format}" for name in names}
    for path in paths.values():
        check_target(path, overwrite=options.overwrite)

    runners: dict[str, Callable[..., Any]] = {
        "shepp-logan": experiments.shepp_logan_experiment,
        "hardware": lambda progress: experiments.hardware_experiment(),
        "tightness": partial(experiments.tightness_study, trials=trials),
        "exposure": experiments.exposure_experiment,
    }
    if "walnut" in names:
        runners["walnut"] = partial(experiments.walnut_experiment, _walnut(options))

    status = 0
    for name, path in paths.items():
        with progress_bars(options.quiet) as progress:
            result = runners[name](progress=progress)
        print(result, flush=True)
        with atomic_path(path, overwrite=options.overwrite) as scratch:
            result.figure().savefig(scratch)
        print(for_terminal(f"Saved {path}"), end="\n\n")
        if isinstance(result, experiments.Comparison) and not all(r.recovered for r in result.runs):
            print(f"odl-mrt: some fold counts in {name} came out wrong", file=sys.stderr)
            status = UNRELIABLE
    return status


def _walnut(options: argparse.Namespace) -> Scan:
    if options.download:
        return download_walnut()
    return experiments.read_walnut(options.scan, dataset=options.dataset)
