"""Where each method succeeds, in rate against noise; redraws docs/images/success_maps.png."""

from pathlib import Path

import numpy as np

from benchmarks._cases import random_object
from odl_mrt._output.files import atomic_path
from odl_mrt.experiments import sweep

METHODS = (
    "differences",
    "omp",
    "laplacian",
    "b2r2",
    "fourier-prony",
    "native",
    "prediction",
    "angular-prediction",
    "auto",
)
RATES = (0.1, 0.2, 0.4, 0.6, 0.75, 0.9)
NOISES = (0, 0.01, 0.03, 0.06, 0.12, 0.2, 0.3)
BANDWIDTH, COMPRESSION, OBJECTS = 60, 10, 3
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "success_maps.png"


def run() -> list[bool]:
    """Print and draw how each method fares on random objects."""
    phantoms = [random_object(np.random.default_rng(seed)) for seed in range(OBJECTS)]
    resolution = {"bandwidth": BANDWIDTH, "num_angles": BANDWIDTH}
    study = sweep(phantoms, METHODS, RATES, NOISES, COMPRESSION, **resolution)
    print(study)
    with atomic_path(PICTURE, overwrite=True) as scratch:
        study.figure().savefig(scratch, dpi=80)
    return []
