"""The limits and the time of every method on the same data: the table in docs/methods.md.

A limit is the last rung of a ladder at which every fold count of every object is right. It is found
by bisection. A method that needs a bound, a norm or the noise is given the true one.
"""

import time
from bisect import bisect_left
from functools import cache, partial
from typing import Any

import numpy as np

import odl_mrt as mrt
from benchmarks._harm import wrong_samples
from benchmarks._objects import random_head
from benchmarks._projections import ellipse_spectra, low_passed
from benchmarks._scanner import fold, scan_geometry, view_angles
from odl_mrt.unfolding.interface import METHODS

BANDWIDTH, VIEWS, OBJECTS, POLYNOMIALS = 20.0, 24, 2, 10
#: The point from which each ladder starts, and at which the time is taken.
BASE = {"rate": 0.15, "noise": 0.0, "compression": 4}
LADDERS = {
    "rate": (0.15, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9),
    "noise": (0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3),
    "compression": (4, 6, 10, 15, 30, 60, 100),
}
# Each end of the detector has so many samples beyond twice the object's radius.
_QUIET_SAMPLES = 40


@cache
def _scan(seed: int, rate: float) -> tuple[np.ndarray, dict[str, Any]]:
    spacing, angles = rate * np.pi / BANDWIDTH, view_angles(VIEWS)
    last = int(2 / spacing) + _QUIET_SAMPLES
    nodes = np.arange(-last, last + 1) * spacing
    spectra = partial(ellipse_spectra, random_head(np.random.default_rng(seed)))
    values = low_passed(spectra, angles, nodes, BANDWIDTH)
    known = {"geometry": scan_geometry(angles, nodes), "spacing": spacing, "bandwidth": BANDWIDTH}
    return values / np.abs(values).max(), known


def _errors(
    method: str, truth: np.ndarray, threshold: float, noise: float, known: dict[str, Any]
) -> np.ndarray:
    """Return the errors of the unfolded values, which are infinite if the method refuses."""
    errors = noise * threshold * np.random.default_rng(0).standard_normal(truth.shape)
    norm = np.sqrt(known["spacing"] * np.sum(truth**2, axis=-1).max())
    options = {
        "unlimited-sampling": {"bound": np.abs(truth).max()},
        "guaranteed": {"norm": 1.01 * norm, "noise": np.abs(errors).max()},
    }.get(method, {})
    readings = fold(truth + errors, threshold)
    try:
        result = mrt.unfold(readings, threshold, method=method, progress=False, **known, **options)
    except ValueError:
        return np.full(truth.shape, np.inf)
    return result.values - truth


def recovers_scans(method: str, rate: float, noise: float, compression: float) -> bool:
    """Return whether every fold count of every object is right."""
    threshold, scans = 0.5 / compression, (_scan(seed, rate) for seed in range(OBJECTS))
    return not any(
        wrong_samples(_errors(method, truth, threshold, noise, known), threshold).any()
        for truth, known in scans
    )


def recovers_polynomial(method: str, seed: int) -> bool:
    """Try one period of degree 32 in 96 samples, at rate 2/3, which folds about ten times."""
    rng, degree, size = np.random.default_rng(seed), 32, 96
    truth = np.fft.irfft(np.append(0, rng.standard_normal((degree, 2)) @ [1, 1j]), size)
    known = {"spacing": 1.0, "bandwidth": 2 * np.pi * degree / size}
    threshold = np.quantile(np.abs(truth), 0.95)
    errors = _errors(method, truth, threshold, 0.0, known)
    return bool(np.isfinite(errors).all() and np.ptp(errors) < threshold)


def _limit(method: str, name: str) -> str:
    rungs = LADDERS[name]
    passed = bisect_left(rungs, True, key=lambda x: not recovers_scans(method, **BASE | {name: x}))
    return f"{rungs[passed - 1]:g}" + "+" * (passed == len(rungs)) if passed else "none"


def _cpu_seconds(method: str) -> float:
    start = time.process_time()
    for truth, known in (_scan(seed, BASE["rate"]) for seed in range(OBJECTS)):
        _errors(method, truth, 0.5 / BASE["compression"], 0.0, known)
    return time.process_time() - start


def run() -> list[bool]:
    """Print a row for each method; the time is relative to the paper's Algorithm 2."""
    unit = min(_cpu_seconds("differences") for _ in range(5))
    for method in METHODS:
        limits = [_limit(method, name) for name in LADDERS]
        polynomials = sum(recovers_polynomial(method, seed) for seed in range(POLYNOMIALS))
        cells = f'`"{method}"`', *limits, str(polynomials), f"{_cpu_seconds(method) / unit:.1f}"
        print(f"| {' | '.join(cells)} |", flush=True)
    return []
