"""The `odl-mrt` command. Each subcommand is a module with `add_parser` and `run`."""

import argparse
import io
import pkgutil
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from odl_mrt._execution.compiling import on_compiling
from odl_mrt.cli._messages import for_terminal

# Under a cap on memory, a thread cannot start or a library cannot load.
_NO_MEMORY = re.compile(r"can't start new thread|failed to map segment|alloc|out of memory", re.I)
_REFUSED, _INTERRUPTED = 2, 130  # As argparse and a shell have them.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="odl-mrt", description="The Modulo Radon Transform and its inversion."
    )
    parser.add_argument("--version", action="version", version=version("odl-mrt"))
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            command = import_module(f"{__name__}.{module.name}")
            command.add_parser(subparsers).set_defaults(run=command.run)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows code page has no λ.
            stream.reconfigure(errors="backslashreplace")
    options = parser.parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
    told: set[str] = set()

    def tell(kind: str, message: object) -> None:
        text = f"odl-mrt: {kind}: {for_terminal(message, vars(options))}"
        if text not in told:
            told.add(text)
            print(text, file=sys.stderr)

    def announce() -> None:
        if not getattr(options, "quiet", False):
            tell("note", "compiling for this processor, which slows the first run")

    try:
        with warnings.catch_warnings(), on_compiling(announce):
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            return int(options.run(options))
    except (ValueError, OSError) as error:
        tell("error", re.sub(r"^\[Errno \d+\] ", "", str(error)))
    except MemoryError as error:
        tell("error", f"out of memory. {error}")
    except (RuntimeError, ImportError) as error:
        if not _NO_MEMORY.search(str(error)):
            raise
        tell("error", f"out of memory. {str(error).strip().splitlines()[-1]}")
    except KeyboardInterrupt:
        return _INTERRUPTED
    return _REFUSED


def _joined(arguments: Sequence[str]) -> list[str]:
    """Tie a value such as ``-90:90`` to its option, or argparse takes it for another one."""
    words: list[str] = []
    for word in arguments:
        if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-\.?\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
