"""Run the named benchmarks, or all of them: `python -m benchmarks [NAME ...]`."""

import importlib
import pkgutil
import sys
from pathlib import Path

from benchmarks._command_line import finish

NAMES = [
    module.name
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if not module.name.startswith("_")
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark {sorted(unknown)}; choose from {NAMES}")
    met = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        met += importlib.import_module(f"benchmarks.{name}").run()
    finish(met)
