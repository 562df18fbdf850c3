"""`odl-mrt demo`."""

import argparse
from pathlib import Path
from typing import Any

from odl_mrt import experiments
from odl_mrt._output.files import atomic_path, check_target


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    """Declare the command."""
    parser = subparsers.add_parser("demo", help="run the paper's Shepp-Logan experiment")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="where to save the figure (default: shepp_logan.png, which each run replaces)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the --output file")
    return parser


def run(options: argparse.Namespace) -> int:
    """Print the experiment's table and save its figure."""
    overwrite = options.overwrite or options.output is None
    target = check_target(options.output or "shepp_logan.png", overwrite=overwrite)
    if target.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--output must end in .png, .pdf or .svg, got {target}")
    comparison = experiments.shepp_logan_experiment()
    print(comparison)
    with atomic_path(target, overwrite=overwrite) as scratch:
        comparison.figure().savefig(scratch)
    print(f"Saved {target}")
    return 0
