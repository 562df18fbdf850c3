"""Checks of the phantoms, the norms and the measures against closed forms."""

import math
from collections.abc import Callable

import numpy as np
import odl
from scipy.integrate import quad
from scipy.special import gamma, gammaincc

from odl_mrt._basics.operators import Space
from odl_mrt.geometry import parallel_geometry
from odl_mrt.phantoms import Bernstein, Ellipse, Gaussian, Sobolev, disc
from odl_mrt.theory._agreement import NUFFT_ERROR, SUM_ERROR, agreement
from odl_mrt.theory.adjoint import adjointness
from odl_mrt.theory.result import Check, Claim
from odl_mrt.theory.spaces.functions import band_limited, nyquist_ghost
from odl_mrt.theory.spaces.measures import measure_bandwidth, measure_exceedance
from odl_mrt.theory.spaces.spectrum import sobolev_norm
from odl_mrt.theory.statements.stages import Stage
from odl_mrt.tomography.ray import ray_transform

_NORM_ERROR = 1e-5  # Ten times the measured error of the quadratures.
_WIDTH = 0.12


def gaussian_norm(width: float, order: float) -> float:
    """Return the H^α norm of `Gaussian`, for α > -1."""
    incomplete = gamma(order + 1) * gammaincc(order + 1, width**2)
    return math.sqrt(math.pi * width ** (2 - 2 * order) * math.exp(width**2) * incomplete)


def gaussian_fbp_error(width: float, bandwidth: float, window: Callable[[float], float]) -> float:
    """Return the L² error of the continuous FBP of `Gaussian`."""
    scale = (width * bandwidth) ** 2
    inside, _ = quad(
        lambda s: (1 - window(s)) ** 2 * 2 * scale * s * math.exp(-scale * s * s), 0, 1
    )
    return width * math.sqrt(math.pi * (inside + math.exp(-scale)))


def _gaussian_space() -> Space:
    return odl.uniform_discr([-1.0, -1.1], [1.2, 1.0], (60, 51))


def check_sobolev_norms(sobolev_space: Stage) -> Check:
    """Compare the H^α norms and inner products with closed forms."""
    space, claims = _gaussian_space(), []
    gaussian = Gaussian(_WIDTH).shifted((0.1, -0.05))
    for order in (0, 0.5, 1, 2.5):
        image, exact = gaussian.sample(sobolev_space(space, order)), gaussian_norm(_WIDTH, order)
        norms = {
            "in sobolev_space": image.norm(),
            "by its inner product": math.sqrt(abs(image.inner(3 * image)) / 3),
            "of the samples": sobolev_norm(gaussian.sample(space), order),
            "of the phantom": sobolev_norm(gaussian, order),
        }
        claims += [
            agreement(f"a Gaussian's H^{order} norm, {how}", norm, exact, _NORM_ERROR)
            for how, norm in norms.items()
        ]
    bump, exact = sobolev_norm(Sobolev(2.5), 1), math.sqrt(math.pi * (1 / 5 + 4 / 3))
    ray = ray_transform(sobolev_space(space, 1), parallel_geometry(7, 0.05, 32))
    claims += [
        agreement("the H^1 norm of (1 − |x|²)²", bump, exact, _NORM_ERROR),
        Claim("1 / (a disc's H^0.5 norm) = 0", 1 / sobolev_norm(disc(), 0.5), 0, 0),
        adjointness(ray, "R"),
    ]
    return Check("Definition of H^α", f"a Gaussian of width {_WIDTH}, and two bumps", [], claims)


def check_measures(norm: Stage) -> Check:
    """Compare the L^p norms, the bandwidth and the λ-exceedance with closed forms."""
    gaussian = -2 * Gaussian(_WIDTH)
    image = gaussian.shifted(_gaussian_space().points()[1500].tolist()).sample(_gaussian_space())
    claims = [
        agreement(
            f"its L^{p} norm",
            norm(image, p),
            2 * (2 * np.pi * _WIDTH**2 / p) ** (1 / p),
            NUFFT_ERROR,
        )
        for p in (1, 2, 3)
    ]
    spacing, peak = 0.002, 2 * math.sqrt(2 * math.pi) * _WIDTH
    rows = gaussian.shifted((-0.3, 0)).sinogram(parallel_geometry(2, spacing, 1000))
    reach = measure_exceedance(rows, peak * math.exp(-2))
    # The share exp(-(width Ω)² / 2) of the norm lies beyond Ω; the FFT resolves Ω to 2%.
    bandwidth = measure_bandwidth(image, math.exp(-8))
    claims += [
        agreement("its L^∞ norm", norm(image, math.inf), 2, SUM_ERROR),
        agreement("its bandwidth", bandwidth, 4 / _WIDTH, 0.02),
        Claim("its λ-exceedance", abs(reach - 0.3 - 2 * _WIDTH), 0, 1.5 * spacing),
    ]
    return Check("Definition 3.4 and L^p, measures", f"a Gaussian of width {_WIDTH}", [], claims)


def check_phantoms(gain: float) -> Check:
    """Compare each kind of phantom's `radon` with its `evaluate` and its `fourier`, by quadrature.

    `gain` scales the projections, for the negative control.
    """
    bump, angle, offset, omega = Sobolev(4.5, 0.7), 0.8, 0.13, np.array([0.0, 5.0])
    # Each phantom with the half-length of its sum, the number of terms, and the tolerance. The
    # sum's own error is at most a tenth of that.
    phantoms = [
        (bump.shifted((0.1, -0.2)), 1, 2000, NUFFT_ERROR),
        (Gaussian(_WIDTH), 1, 200, NUFFT_ERROR),
        (Bernstein(20, 9), 10, 200, NUFFT_ERROR),
        (Ellipse((0.8, 0.3), 0.5), 1, 200000, 1e-4),
        (band_limited(bump, 9), 12, 100, 1e-4),
        (nyquist_ghost(0.1, 9), 20, 160, 1e-3),
    ]
    cos, sin, claims = math.cos(angle), math.sin(angle), []
    for phantom, half, count, tolerance in phantoms:
        along, step = np.linspace(-half, half, count, retstep=True)
        line = step * phantom.evaluate(offset * cos - along * sin, offset * sin + along * cos).sum()
        spectrum = step * gain * phantom.radon(angle, along) @ np.exp(-1j * np.outer(along, omega))
        exact = phantom.fourier(omega * cos, omega * sin)
        claims += [
            agreement(f"Rf of {phantom!r}", gain * phantom.radon(angle, offset), line, tolerance),
            agreement("its Fourier slice", spectrum.view(float), exact.view(float), tolerance),
        ]
    masses = band_limited(bump, 9).fourier(0, 0).real, bump.fourier(0, 0).real
    claims.append(agreement("band_limited keeps the integral", *masses, SUM_ERROR))
    return Check("Fourier slice theorem", "each kind of phantom", [], claims)
