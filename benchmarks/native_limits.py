"""How far scans can be folded at their own pixels, against `unwrap_phase`.

The measured ones must lie in `../shared/data`.
"""

from itertools import count

import numpy as np

import odl_mrt as mrt
from benchmarks._cases import native_scan, random_object
from benchmarks._harm import wrong_samples
from benchmarks._measure import show, target
from benchmarks._measured_scans import read_scan, skip_if_missing
from benchmarks._scanner import Sinogram, fold
from benchmarks._unfolders import Unfolder, by_library, by_skimage
from benchmarks.scoreboard import MOST_WRONG_NATIVE

LIMITS = {"walnut": 8, "tooth": 12, "htc": 24, "neutron": 11}
PHANTOM_PIXELS, OBJECTS = 400, 4


def _too_many_wrong(errors: np.ndarray, threshold: float) -> bool:
    return bool(wrong_samples(errors, threshold).mean() > MOST_WRONG_NATIVE)


def _limit(scan: Sinogram, unfolder: Unfolder, start: int) -> int:
    """Raise the compression in whole steps from `start`, and return the last before a failure."""

    def fails(compression: int) -> bool:
        threshold = 0.5 / compression
        values, _ = unfolder(fold(scan.values, threshold), threshold, geometry=scan.geometry())
        return _too_many_wrong(values - scan.values, threshold)

    return next(filter(fails, count(start))) - 1


def _phantom_limit(phantom: mrt.phantoms.Phantom) -> int:
    def fails(compression: int) -> bool:
        scan = native_scan(phantom, PHANTOM_PIXELS, compression)
        return _too_many_wrong(scan.unfold(scan.readings()).values - scan.values, scan.threshold)

    return next(filter(fails, count(1))) - 1


def run() -> list[bool]:
    """Measure, print and return whether each limit holds."""
    show("Shepp-Logan: auto", _phantom_limit(mrt.phantoms.shepp_logan()), "")
    for seed in range(OBJECTS):
        show(f"object {seed}: auto", _phantom_limit(random_object(np.random.default_rng(seed))), "")
    met = []
    for name, least in LIMITS.items():
        if not skip_if_missing(name, name):
            scan = read_scan(name)
            show(f"{name}: unwrap_phase", _limit(scan, by_skimage, 2), "")
            met.append(target(f"{name}: auto", _limit(scan, by_library, least), least=least))
    return met
