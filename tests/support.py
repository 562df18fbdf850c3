"""What several test modules share."""

import functools
from pathlib import Path

import numpy as np
import odl
import pytest
from hypothesis import settings
from odl.applications import tomo

import odl_mrt as mrt

ROOT = Path(__file__).parents[1]

seeded = settings(derandomize=True, max_examples=30, deadline=None, database=None)


def measured_file(name):
    """Return the path of a measured scan, or skip the test that asks for it."""
    if not (path := ROOT.parent / "shared" / "data" / name).exists():
        pytest.skip(f"../shared/data/{name} is not at hand")
    return path


def square(size, dtype="float64", half=1.0):
    return odl.uniform_discr([-half, -half], [half, half], (size, size), dtype=dtype)


def noise(space, seed=0):
    return space.element(np.random.default_rng(seed).normal(size=space.shape).astype(space.dtype))


def relative_error(actual, expected):
    actual, expected = (x.data if hasattr(x, "space") else x for x in (actual, expected))
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def adjoint_mismatch(operator):
    x, y = noise(operator.domain, 1), noise(operator.range, 2)
    image = operator(x)
    y = y + (y.norm() / image.norm()) * image  # So that the inner product is not small by chance.
    return abs(x.inner(operator.adjoint(y)) / image.inner(y) - 1)


def sinc_train(rate, size, seed=0, rows=1):
    """Return band-limited rows of peak 1 that decay fast towards both ends; the spacing is 1."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0.35 * size, 0.65 * size, (rows, 30, 1))
    pulses = np.sinc(rate / 3 * (np.arange(size) - centres)) ** 3
    signal = (rng.normal(size=(rows, 30, 1)) * pulses).sum(axis=1)
    return signal / np.abs(signal).max()


@functools.cache
def head_scan(rate, compression, bandwidth=60.0, unit=1.0, quiet=100):
    """Return a low-passed Shepp-Logan sinogram with quiet ends, its threshold and geometry."""
    spacing = rate * np.pi / bandwidth
    phantom = mrt.phantoms.shepp_logan()
    roots, weights = np.polynomial.legendre.leggauss(int(4 * bandwidth))
    omega = (roots + 1) * bandwidth / 2
    angles = np.pi / int(bandwidth) * np.arange(int(bandwidth))[:, None]
    spectra = phantom.fourier(np.cos(angles) * omega, np.sin(angles) * omega) * weights
    last = int(9 / spacing)
    values = (spectra @ np.exp(1j * np.outer(omega, spacing * np.arange(-last, last + 1)))).real
    values /= values.max()
    threshold = 1 / (2 * compression)
    loud = np.flatnonzero(np.abs(values).max(axis=0) > 0.8 * threshold)
    right = min(last, int(np.abs(loud - last).max()) + quiet)
    geometry = mrt.parallel_geometry(len(angles), unit * spacing, right)
    return values[:, last - right : last + right + 1], threshold, geometry


def measured_walnut():
    """Return the walnut's fan-beam sinogram, its geometry in mm, and the centre's offset."""
    from PIL import Image

    values = np.array(Image.open(measured_file("walnut_sinogram.png")), float).T
    step = np.radians(3)
    angles = odl.uniform_partition(-step / 2, 2 * np.pi - step / 2, 120)
    detector = odl.uniform_partition(-164 * 0.35, 164 * 0.35, 328)
    geometry = tomo.FanBeamGeometry(angles, detector, 110, 190)
    return values - np.median(values[:, :5]), geometry, (162.75 - 163.5) * 0.35
