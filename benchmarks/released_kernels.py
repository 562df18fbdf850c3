"""The fan and cone kernels beside those of the released commit: time, memory and results."""

import functools
import statistics
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import odl_mrt as mrt
from benchmarks._measure import peak_gigabytes, seconds, show, target
from benchmarks._released import CHECKOUT, COMMIT, Unavailable, process_on, released_package
from benchmarks.divergent_beam import CONE_SIZE, CONE_VIEWS, FAN_SIZE, FAN_VIEWS, difference, set_up

#: The arguments of `set_up`, and how often each version is timed.
SCANS = {"fan": ((2, FAN_SIZE, FAN_VIEWS), 31), "cone": ((3, CONE_SIZE, CONE_VIEWS), 3)}
#: A process's peak memory differs by up to this share from run to run.
JITTER = 0.01
OPERATORS = {
    "projector": lambda ray: ray,
    "adjoint": lambda ray: ray.adjoint,
    "FBP": mrt.FilteredBackProjection,
}


@functools.cache
def problem(scan: tuple[int, int, int], name: str) -> tuple[Any, Any]:
    """Return an operator and white noise, on which two versions differ most."""
    warnings.simplefilter("ignore", mrt.SamplingWarning)
    operator = OPERATORS[name](set_up(*scan))
    values = np.random.default_rng(0).standard_normal(operator.domain.shape, np.float32)
    return operator, operator.domain.element(values)


def call(scan: tuple[int, int, int], name: str) -> tuple[float, np.ndarray]:
    """Return the time of one call, and some of its result."""
    (operator, values), results = problem(scan, name), []
    return seconds(lambda: results.append(operator(values))), results[0].data.flat[::101]


def compare(folders: tuple[Path, Path], kind: str, name: str) -> list[bool]:
    """Time an operator in two processes that take turns, so that both meet the same load."""
    (scan, repeats), label = SCANS[kind], f"{kind} {name}"
    with process_on(folders[0]) as old, process_on(folders[1]) as new:
        for process in (old, new):
            process.submit(call, (scan[0], 16, 20), name).result()
        runs = [[p.submit(call, scan, name).result() for p in (old, new)] for _ in range(repeats)]
        peaks = [process.submit(peak_gigabytes).result() for process in (old, new)]
    before, now = (statistics.median(run[version][0] for run in runs) for version in (0, 1))
    show(f"{label}, {COMMIT}", before, f"s, {peaks[0]:.3f} GB")
    show(label, now, f"s, {peaks[1]:.3f} GB")
    return [
        target(f"{label}: {COMMIT} / ours", before / now, least=3),
        target(f"{label}: our peak memory / theirs", peaks[1] / peaks[0], most=1 + JITTER),
        target(
            f"{label}: % between the results", difference(runs[0][1][1], runs[0][0][1]), most=0.01
        ),
    ]


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    cases = [(kind, name) for kind in SCANS for name in OPERATORS]
    try:
        with released_package() as released:
            for folder in (released, CHECKOUT):  # Compile apart, as that takes memory too.
                with process_on(folder) as process:
                    for kind, name in cases:
                        process.submit(call, (SCANS[kind][0][0], 16, 20), name).result()
            return [met for case in cases for met in compare((released, CHECKOUT), *case)]
    except Unavailable as error:
        print(f"  NOT MEASURED: {error}")
        return [False]
