"""How far measured scans can be folded at their own pixels, against `unwrap_phase`.

The scans must lie in `../shared/data`.
"""

import numpy as np

from benchmarks._harm import wrong_samples
from benchmarks._measure import show, target
from benchmarks._measured_scans import read_scan, skip_if_missing
from benchmarks._scanner import Sinogram, fold
from benchmarks._unfolders import Unfolder, by_library, by_skimage
from benchmarks.scoreboard import MOST_WRONG_NATIVE

LIMITS = {"walnut": 8, "tooth": 12, "htc": 24, "neutron": 11}
#: Each step raises the compression by this share, as one that fits an image can take a minute.
STEP = 0.2


def _too_many_wrong(errors: np.ndarray, threshold: float) -> bool:
    return bool(wrong_samples(errors, threshold).mean() > MOST_WRONG_NATIVE)


def _limit(scan: Sinogram, unfolder: Unfolder, start: int) -> int:
    """Raise the compression from `start`, and return the last one before a failure."""

    def fails(compression: int) -> bool:
        threshold = 0.5 / compression
        values, _ = unfolder(fold(scan.values, threshold), threshold, geometry=scan.geometry())
        return _too_many_wrong(values - scan.values, threshold)

    passed, compression = 0, start
    while not fails(compression):
        passed, compression = compression, compression + max(1, int(STEP * compression))
    return passed


def run() -> list[bool]:
    """Measure, print and return whether each limit holds."""
    met = []
    for name, least in LIMITS.items():
        if not skip_if_missing(name, name):
            scan = read_scan(name)
            show(f"{name}: unwrap_phase", _limit(scan, by_skimage, 2), "")
            met.append(target(f"{name}: auto", _limit(scan, by_library, least), least=least))
    return met
