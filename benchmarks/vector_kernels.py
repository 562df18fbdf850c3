"""The vectorised fan- and cone-beam projectors against the scalar one for any geometry."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from benchmarks._measure import show, target
from benchmarks.divergent_beam import FAN_SIZE, FAN_VIEWS, difference, set_up
from odl_mrt._execution.threads import thread_limit
from odl_mrt.tomography._projectors.general import GeneralProjector
from odl_mrt.tomography._projectors.joseph import joseph_projector

#: The arguments of `set_up`, and how often each projector is timed.
SCANS = {"fan": ((2, FAN_SIZE, FAN_VIEWS), 5), "cone": ((3, 192, 90), 3)}
#: A smaller gain would not be worth the second implementation.
LEAST_GAIN = 3
#: In per cent. Both apply the same matrix, so only the rounding of float32 may separate them.
ROUNDING = 0.01


def cpu_seconds(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> float:
    """Return the CPU time of one call, which other load disturbs less than the time on a clock."""
    start = time.process_time()
    function(values)
    return time.process_time() - start


def compare(label: str, functions: list[Callable], shape: tuple, repeats: int) -> list[bool]:
    """Time a vectorised and a scalar function in turns, on white noise, where they differ most."""
    values = np.random.default_rng(0).standard_normal(shape, np.float32)
    gap = difference(*(function(values) for function in functions))  # This also compiles them.
    runs = [[cpu_seconds(function, values) for function in functions] for _ in range(repeats)]
    vector, scalar = map(statistics.median, zip(*runs, strict=True))
    show(label, vector)
    show(f"{label}, scalar", scalar)
    return [
        target(f"{label}: scalar / vectorised", scalar / vector, least=LEAST_GAIN),
        target(f"{label}: % between the results", gap, most=ROUNDING),
    ]


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    met = []
    for name, (scan, repeats) in SCANS.items():
        ray = set_up(*scan)
        pair = [kind(ray.domain, ray.geometry) for kind in (joseph_projector, GeneralProjector)]
        with thread_limit(1):
            met += compare(
                f"{name} projector", [p.forward for p in pair], ray.domain.shape, repeats
            )
            met += compare(f"{name} adjoint", [p.transpose for p in pair], ray.range.shape, repeats)
    return met
