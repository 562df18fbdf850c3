"""How far the counts of measured scans can be folded, and whether going further is doubted.

The scans must lie in `../shared/data`.
"""

import tempfile
import warnings
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks._measure import show, target
from benchmarks._measured_scans import DATA
from odl_mrt import SamplingWarning, UnfoldingWarning
from odl_mrt.volumes import fold_file, reconstruct_file

SCANS = {"tooth.h5": {}, "sinogram_360_neutron_image.tif": {"angles": "0:360"}}
TOLERANCE = 0.01  # Of the image, against that of the scan itself.


def _limit(scan: Path, options: dict, folder: Path) -> list[bool]:
    folded, image = folder / "folded.h5", folder / "image.npy"
    direct = np.load(reconstruct_file(scan, image, overwrite=True, **options).path)
    for compression in count(2):
        fold_file(scan, folded, compression=compression, counts=True, overwrite=True, **options)
        reliable = reconstruct_file(folded, image, overwrite=True).reliable
        error = np.linalg.norm(np.load(image) - direct) / np.linalg.norm(direct)
        show(f"{scan.name} at {compression}", 100 * error, "%" + ", doubted" * (not reliable))
        if error > TOLERANCE or not reliable:
            break
    return [
        target("largest compression", compression - 1, least=3),
        target("the next one is doubted", not reliable, least=1),
    ]


def run() -> list[bool]:
    """Raise the compression in whole steps, until the image is off by 1% or doubted."""
    if not DATA.is_dir():
        print(f"  skipped: there is no {DATA}")
        return []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UnfoldingWarning)
        warnings.simplefilter("ignore", SamplingWarning)
        return [met for name in SCANS for met in _limit(DATA / name, SCANS[name], Path(folder))]
