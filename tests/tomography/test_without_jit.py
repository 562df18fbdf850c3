"""With NUMBA_DISABLE_JIT=1, as for a debugger or coverage, kernels give the same results."""

import os
import subprocess
import sys

import numpy as np
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from tests.support import ROOT, noise, relative_error, square
from tests.tomography.scans import cone, cube, fan, turn

SCRIPT = """
import sys, numpy as np
from tests.tomography.test_without_jit import results, unfolding_errors
np.savez(sys.argv[1], unfolding=unfolding_errors(), **results())
"""


def results():
    """Apply every projector and FBP, and their adjoints, with rays both sparse and dense."""
    plane, volume = square(12), cube((4, 5, 20))
    scans = {
        "parallel": (plane, mrt.parallel_geometry(6, 0.2, 7)),
        **{f"fan of {n}": (plane, fan(turn(6), count=n)) for n in (5, 12, 20, 90)},
        **{f"cone of {n}": (volume, cone(turn(4), (5, n))) for n in (3, 16, 30, 90)},
        "tilted cone": (volume, cone(turn(3), (5, 4), axis=(0, 3, 4))),
    }
    found = {}
    for name, (space, geometry) in scans.items():
        operators = {"ray": (ray := mrt.ray_transform(space, geometry))}
        if name != "tilted cone":
            operators["FBP"] = mrt.FilteredBackProjection(ray, method="linear")
        for kind, operator in operators.items():
            found[f"{name}, {kind}"] = operator(noise(operator.domain)).data
            found[f"{name}, {kind} adjoint"] = operator.adjoint(noise(operator.range)).data
    single = square(12, "float32")
    ray = mrt.ray_transform(single, tomo.cone_beam_geometry(single, 4, 2, num_angles=5))
    return found | {"norm in float32": ray(single.one()).norm()}


def unfolding_errors():
    """Return the largest error of each method that has kernels of its own, on a smooth scan."""
    geometry = mrt.parallel_geometry(18, 0.03, 40)
    truth = mrt.phantoms.Gaussian(0.2).sinogram(geometry).data
    known = {"geometry": geometry, "bandwidth": 30}
    methods = ("differences", "prediction", "angular-prediction", "native")
    unfolded = (mrt.unfold(mrt.fold(truth, 0.1), 0.1, method=name, **known) for name in methods)
    return [np.abs(result.values - truth).max() for result in unfolded]


def test_projectors_fbp_and_unfolding_give_what_their_compiled_forms_give(tmp_path):
    command = [sys.executable, "-c", SCRIPT, tmp_path / "results.npz"]
    subprocess.run(command, check=True, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    with np.load(tmp_path / "results.npz") as interpreted:
        assert interpreted["norm in float32"] == pytest.approx(8.5313, abs=1e-3)
        assert interpreted["unfolding"].max() < 1e-12
        for name, compiled in results().items():
            tolerance = 1e-5 if "float32" in name else 1e-10
            assert relative_error(interpreted[name], compiled) < tolerance, name
