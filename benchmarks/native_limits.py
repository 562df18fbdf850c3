"""How far scans can be folded at their own pixels, against `unwrap_phase`.

The measured ones, and the scoreboard that reads them, must lie in `../shared`.
"""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
import tifffile

import odl_mrt as mrt
from benchmarks._cases import SCOREBOARD, native_scan, random_object, scoreboard
from benchmarks._measure import show, target

LIMITS = {"walnut": 6, "tooth": 7, "htc": 24, "neutron": 11}
MOST_WRONG = 1e-3
PHANTOM_PIXELS, OBJECTS = 400, 4


def _neutron(board: Any) -> Any:
    """Return the neutron scan, less its repeated last view and with two dead pixels bridged."""
    counts = tifffile.imread(board.DATA / "sinogram_360_neutron_image.tif")[:-1].astype(float)
    for pixel in (314, 346):
        counts[:, pixel] = (counts[:, pixel - 1] + counts[:, pixel + 1]) / 2
    degrees = np.linspace(0, 360, len(counts), endpoint=False)
    return board.measured(-np.log(counts / counts[:, :30].mean()), degrees, 244.85)


def _limit(board: Any, scan: Any, solver: Callable[..., Any], start: int) -> int:
    """Raise the compression in whole steps from `start`, and return the last before a failure."""

    def fails(compression: int) -> bool:
        threshold = 0.5 / compression
        folded = board.fold(scan.values, threshold)
        values, _ = solver(folded, threshold, board.geometry_of(scan), None)
        return bool(np.mean(np.abs(values - scan.values) > 1.5 * threshold) > MOST_WRONG)

    return next(filter(fails, count(start))) - 1


def _phantom_limit(phantom: mrt.phantoms.Phantom) -> int:
    def fails(compression: int) -> bool:
        scan = native_scan(phantom, PHANTOM_PIXELS, compression)
        return scan.share_wrong(scan.unfold(scan.readings()).values) > MOST_WRONG

    return next(filter(fails, count(1))) - 1


def run() -> list[bool]:
    """Measure, print and return whether each limit holds."""
    show("Shepp-Logan: auto", _phantom_limit(mrt.phantoms.shepp_logan()), "")
    for seed in range(OBJECTS):
        show(f"object {seed}: auto", _phantom_limit(random_object(np.random.default_rng(seed))), "")
    if not SCOREBOARD.exists():
        print(f"  skipped the measured scans: there is no {SCOREBOARD}")
        return []
    board, met = scoreboard(), []
    for name, least in LIMITS.items():
        scan = _neutron(board) if name == "neutron" else board.SCANS[name]()
        show(f"{name}: unwrap_phase", _limit(board, scan, board.skimage_peer, 2), "")
        met.append(target(f"{name}: auto", _limit(board, scan, board.product, least), least=least))
    return met
