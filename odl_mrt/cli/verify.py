"""`odl-mrt verify`."""

import argparse
from typing import Any

from odl_mrt import theory


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    """Declare the command."""
    parser = subparsers.add_parser(
        "verify",
        help="check every statement of the paper numerically",
        description="Check the library's operators against the paper's definitions, and every "
        "statement of the paper numerically. Each check is also run with a deliberate fault, "
        "its control, and must then fail. The exit status is 1 if an outcome is not the expected "
        "one.",
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="run only the checks whose names contain this"
    )
    parser.add_argument("--list", action="store_true", help="list the checks and run none")
    parser.add_argument(
        "--details", action="store_true", help="print each hypothesis, claim and control"
    )
    return parser


def run(options: argparse.Namespace) -> int:
    """Print the table of outcomes, after the details of any that is unexpected."""
    from rich.console import Console
    from rich.progress import track

    cases = theory.standard_cases()
    for name in options.names:
        if not any(name in case.name for case in cases):
            raise ValueError(f"no check's name contains {name!r}; --list shows them")
    cases = [case for case in cases if any(name in case.name for name in options.names or [""])]
    if options.list:
        print("\n".join(case.name for case in cases))
        return 0

    console = Console(stderr=True)
    report = theory.verify(
        track(cases, "Checking", console=console, transient=True, disable=not console.is_terminal)
    )
    for name in [case.name for case in cases] if options.details else report.unexpected:
        print(f"[{name}] {report[name]}\n")
        control = report.controls.get(name)
        if control is not None and (options.details or not control.conclusion_fails):
            print(f"[{name}, control] {control}\n")
    print(report)
    return 0 if report else 1
