"""`odl-mrt verify` from a cold start, and the accuracy of the norms and rates behind it."""

import math
import os
import subprocess
import sys
import tempfile

import odl

from benchmarks._measure import seconds, show, target
from odl_mrt import theory
from odl_mrt.phantoms import Gaussian, Sobolev, disc, shepp_logan
from odl_mrt.theory.selftest._closed_forms import gaussian_norm

ORDERS = (0.5, 1.5, 2.5, 3.5)


def _command(cache: str) -> None:
    subprocess.run(
        [sys.executable, "-m", "odl_mrt", "verify"],
        env={**os.environ, "NUMBA_CACHE_DIR": cache},
        stdout=subprocess.DEVNULL,
        check=True,
    )


def _norms() -> list[bool]:
    space = odl.uniform_discr([-1.1, -1.1], [1.1, 1.1], (256, 256))
    cases = [(f"Gaussian, H^{a}", Gaussian(0.125), a, gaussian_norm(0.125, a)) for a in ORDERS]
    cases += [
        ("disc, H^0", disc(), 0, math.sqrt(math.pi)),
        ("(1 - |x|²)², H^1", Sobolev(2.5), 1, math.sqrt(math.pi * (1 / 5 + 4 / 3))),
    ]
    met = []
    for name, phantom, order, exact in cases:
        for kind, function in (("grid", phantom.sample(space)), ("phantom", phantom)):
            error = abs(theory.sobolev_norm(function, order) / exact - 1)
            met.append(target(f"relative error: {name}, {kind}", error, most=1e-3))
    return met


def _rates() -> list[bool]:
    met = []
    for window in ("ram-lak", "cosine"):
        for order in ORDERS:
            check = theory.check_error_rate(Sobolev(order), 0.05, window)
            show(f"error rate: {window}, order {order}", check.right, "")
            met.append(target(f"  distance from {check.left:g}", abs(check.margin), most=0.15))
        head = theory.check_error_rate(shepp_logan(), 0.05, window)
        show(f"error rate: {window}, Shepp-Logan", head.right, "")
    return met


def _smoothness() -> None:
    space = odl.uniform_discr([-1, -1], [1, 1], (512, 512))
    bumps = [(order, Sobolev(order, 0.8).sample(space)) for order in ORDERS]
    drawn = [(a, theory.random_function(space, a, seed)) for a in ORDERS for seed in range(5)]
    for name, images in (("bumps", bumps), ("random functions", drawn)):
        worst = max(abs(theory.estimate_smoothness(image).order - a) for a, image in images)
        show(f"largest error of the estimated order: {name}", worst, "")


def run() -> list[bool]:
    """Measure, print and return whether the targets are met."""
    with tempfile.TemporaryDirectory() as cache:
        met = target("odl-mrt verify, first run (s)", seconds(lambda: _command(cache)), most=45)
        show("odl-mrt verify, with compiled kernels", seconds(lambda: _command(cache)))
    _smoothness()
    return [met, *_norms(), *_rates()]
