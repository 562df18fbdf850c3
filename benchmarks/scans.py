"""From raw scans to images: false alarms of every kind, and the cost of the check."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import odl_mrt as mrt
from benchmarks._measure import show, target
from benchmarks._measured_scans import DATA, skip_if_missing
from benchmarks.false_alarms import Setup, draw
from odl_mrt.io.scan_file import lazy_scan
from odl_mrt.io.stages import check

NUM_SCANS, MOST_FALSE_ALARMS = 200, 2
#: Scans with these traits deserve a warning.
FAULTS = ("truncated", "stripes", "offset")
#: The warnings were not developed on the seeds from this one on.
FIRST_SEED = 990_000
REPEATS = 3


def sound_scans(first_seed: int = 0) -> Iterator[tuple[np.ndarray, Setup, str]]:
    """Yield line integrals with few views, a short arc, noise or a hardened beam."""
    for values, setup, label in map(draw, itertools.count(first_seed)):
        if not any(fault in label for fault in FAULTS):
            yield values, setup, label


def alarms(values: np.ndarray, setup: Setup) -> list[str]:
    """Return the warnings on reading line integrals as counts."""
    options = {"angles": setup.angles, "angle_unit": "radians", "axes": "angle,pixel"}
    if setup.distance:
        options |= dict.fromkeys(("source_to_axis", "source_to_detector"), setup.distance)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mrt.io.read_scan(np.exp(-values), flat=1, spacing=1, centre=setup.centre, **options)
    return [f"{one.category.__name__}: {one.message}" for one in caught]


def false_alarms(first_seed: int = FIRST_SEED) -> bool:
    """Count the sound scans that draw any warning, and describe each."""
    count = 0
    for values, setup, label in itertools.islice(sound_scans(first_seed), NUM_SCANS):
        if messages := alarms(values, setup):
            count += 1
            print(f"  {label}:", *messages, flush=True)
    return target(f"warnings on {NUM_SCANS} sound scans", count, most=MOST_FALSE_ALARMS)


def command_seconds(*words: object) -> float:
    """Return the processor time of one command, in a process of its own."""
    before = sum(os.times()[2:4])
    line = [sys.executable, "-m", "odl_mrt", *map(str, words), "--quiet", "--overwrite"]
    subprocess.run(line, check=True)
    return sum(os.times()[2:4]) - before


def check_seconds(file: mrt.io.ScanFile) -> float:
    """Return the processor time of the check alone, with the reading of its rows."""
    starts = [time.process_time()]
    for _ in range(REPEATS):
        check(lazy_scan(file))
        starts.append(time.process_time())
    return float(np.median(np.diff(starts)))


def cost_on_the_tooth(folder: Path) -> bool:
    """Time the check against `fold` and `reconstruct` without it."""
    folded, image = folder / "folded.h5", folder / "image.tif"
    totals = [
        command_seconds("fold", DATA / "tooth.h5", folded, "--compression", 3, "--disable", "check")
        + command_seconds("reconstruct", folded, image, "--disable", "check")
        for _ in range(REPEATS)
    ]
    without = show("the tooth's two commands, without the check", float(np.median(totals)))
    added = 2 * check_seconds(mrt.io.open_scan(DATA / "tooth.h5"))  # Each command runs it.
    return target("what the check adds to them", added / without, most=0.25)


def cost_over_rows() -> bool:
    """Time the check alone, on a stack and on one with ten times the rows."""
    geometry = mrt.parallel_geometry(120, spacing=1 / 120, right=127, left=128)
    counts = 1e4 * np.exp(-mrt.phantoms.shepp_logan().sinogram(geometry).data)
    seconds = []
    for num_rows in (64, 640):
        stack = np.random.default_rng(0).poisson(counts[:, None].repeat(num_rows, axis=1))
        file = mrt.io.open_scan(stack, flat=1e4, angles=geometry.angles, axes="angle,row,pixel")
        seconds.append(show(f"the check of {num_rows} rows", check_seconds(file)))
    return target("ten times the rows over the first", seconds[1] / seconds[0], most=1.3)


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    met = [false_alarms(), cost_over_rows()]
    if not skip_if_missing("tooth", "the tooth's two commands"):
        with tempfile.TemporaryDirectory() as folder:
            met.append(cost_on_the_tooth(Path(folder)))
    return met
