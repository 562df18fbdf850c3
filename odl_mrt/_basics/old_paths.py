"""Where the modules of earlier releases are now, so that their pickles and imports still work."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "_compile": "_execution.compiling",
    "_figure": "_output.figure",
    "_operator": "_basics.operators",
    "_pickling": "_basics.pickling",
    "_projection_sizes": "_numerics.projection_sizes",
    "_rays": "_numerics.rays",
    "_sinc": "_numerics.sinc",
    "_tables": "_output.tables",
    "_threads": "_execution.threads",
    "_warnings": "_basics.warnings",
    "experiments._scene": "experiments.sweeps.scene",
    "experiments.comparison": "experiments.paper.comparison",
    "experiments.exposure": "experiments.paper.exposure",
    "experiments.hardware": "experiments.paper.hardware",
    "experiments.outcomes": "experiments.sweeps.outcomes",
    "experiments.shepp_logan": "experiments.paper.shepp_logan",
    "experiments.sweeping": "experiments.sweeps.running",
    "experiments.tightness": "experiments.paper.tightness",
    "experiments.walnut": "experiments.paper.walnut",
    "io.centre": "io.stages",
    "io.stored": "io.storage.scans",
    "theory._callables": "theory.spaces.callables",
    "theory._closed_forms": "theory.selftest._closed_forms",
    "theory._continuity": "theory.statements._continuity",
    "theory._definitions": "theory.selftest._definitions",
    "theory._faults": "theory.selftest._faults",
    "theory._fbp_error": "theory.statements._fbp_error",
    "theory._parameter_rules": "theory.selftest._parameter_rules",
    "theory._rates": "theory.statements._rates",
    "theory._reference": "theory.statements.reference",
    "theory._scan": "theory.statements._scan",
    "theory._signals": "theory.statements._signals",
    "theory._stages": "theory.statements.stages",
    "theory._stand_ins": "theory.spaces.stand_ins",
    "theory._survey": "theory.spaces.survey",
    "theory._tables": "_output.tables",
    "theory._windows": "theory.statements.windows",
    "theory.error_bounds": "theory.statements.error_bounds",
    "theory.functions": "theory.spaces.functions",
    "theory.guarantee": "theory.statements.guarantee",
    "theory.mapping": "theory.statements.mapping",
    "theory.measures": "theory.spaces.measures",
    "theory.norms": "theory.spaces.norms",
    "theory.recovery": "theory.statements.recovery",
    "theory.sample_counts": "theory.statements.sample_counts",
    "theory.spectrum": "theory.spaces.spectrum",
    "theory.suite": "theory.selftest.suite",
    "theory.uniqueness": "theory.statements.uniqueness",
    "theory.wavelets": "theory.spaces.wavelets",
    "unfolding.differences": "unfolding.methods.differences",
}
#: The present name of each module that has moved.
MOVED = {f"odl_mrt.{old}": f"odl_mrt.{new}" for old, new in _MOVED.items()}


class _OldPaths(MetaPathFinder, Loader):
    """Imports a module under its present name, and registers it under the old one too."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep_importable() -> None:
    """Add the old paths as the last place in which Python looks for a module."""
    sys.meta_path.append(_OldPaths())
