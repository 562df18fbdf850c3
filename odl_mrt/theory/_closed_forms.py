"""Checks of the norms and the parameter rules against closed forms and the paper's numbers."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import odl
from scipy.integrate import quad
from scipy.special import gamma, gammaincc

from odl_mrt._operator import Space
from odl_mrt.geometry import parallel_geometry
from odl_mrt.phantoms import Gaussian, Sobolev, disc, shepp_logan
from odl_mrt.theory._definitions import NUFFT_ERROR, ROUNDING, adjointness, agreement
from odl_mrt.theory._stages import Stage
from odl_mrt.theory.measures import measure_bandwidth, measure_exceedance
from odl_mrt.theory.result import Check, Claim
from odl_mrt.theory.spectrum import sobolev_norm
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.unfolding.operators import DifferenceUnfolding, UnlimitedSamplingUnfolding

_NORM_ERROR = 1e-5  # Ten times what the quadratures are measured to leave.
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
        agreement("its L^∞ norm", norm(image, math.inf), 2, ROUNDING),
        agreement("its bandwidth", bandwidth, 4 / _WIDTH, 0.02),
        Claim("its λ-exceedance", abs(reach - 0.3 - 2 * _WIDTH), 0, 1.5 * spacing),
    ]
    return Check("Definitions of L^p, Ω and ρ", f"a Gaussian of width {_WIDTH}", [], claims)


def check_parameter_rules(sampling_plan: Stage) -> Check:
    """Compare the plan and the operators with the paper's numbers, and with its rules."""
    plan = sampling_plan(300, 0.00025, shepp_logan())
    printed = {
        "M": (plan.num_angles, 300),
        "K": (plan.right, 1631),
        "K'": (plan.left, 3793),
        "N": (plan.order, 12),
        "J": (plan.window_length, 13320),
        "Algorithm 1's samples": (plan.algorithm_1_samples, 13332),
        "Algorithm 2's samples": (plan.algorithm_2_samples, 5425),
    }
    claims = [
        agreement(f"for Shepp-Logan, {name} = {number}", found, number, 0)
        for name, (found, number) in printed.items()
    ]
    misses: dict[str, int] = {}
    for periods, product in itertools.product((5, 23, 160), (0.11, 0.47, 0.8)):
        for rule, (found, expected) in _rules(sampling_plan, periods, product).items():
            misses[rule] = max(misses.get(rule, 0), abs(found - expected))
    claims += [Claim(rule, miss, 0, 0) for rule, miss in misses.items()]
    return Check("Section 3, parameter rules", "Section 4's numbers, and nine plans", [], claims)


def _rules(sampling_plan: Stage, periods: int, product: float) -> dict[str, tuple[int, int]]:
    """Return what is found and what is due, for β just under `periods` · 2λ and this T·Ω·e."""
    threshold, bandwidth = 0.3, 5.0
    spacing, bound = product / (bandwidth * math.e), 2 * threshold * periods
    plan = sampling_plan(bandwidth, threshold, bound=0.999 * bound, spacing=spacing)
    paper, sharp = (
        next(order for order in itertools.count() if factor**order * bound < threshold)
        for factor in (product, 2 * math.sin(spacing * bandwidth / 2))
    )
    known: dict = {"bound": bound, "bandwidth": bandwidth}

    def line(size: int) -> Space:
        return odl.uniform_discr(0, size * spacing, size)

    def takes(size: int) -> bool:
        try:
            UnlimitedSamplingUnfolding(line(size), threshold, "paper", **known)
        except ValueError:
            return False
        return True

    least = 12 * periods + paper
    return {
        "N is the least with (TΩe)^N β ≤ λ": (plan.order, paper),
        "Algorithm 2 takes that N": (
            DifferenceUnfolding(line(99), threshold, "paper", **known).order or 0,
            paper,
        ),
        "the sharp N is the least with (2 sin(TΩ/2))^N β < λ": (plan.sharp_order, sharp),
        "Algorithm 2 takes that by default": (
            DifferenceUnfolding(line(99), threshold, **known).order or 0,
            sharp,
        ),
        "J = 6β/λ": (plan.window_length, 12 * periods),
        "Algorithm 1 needs J + N samples": (takes(least) - takes(least - 1), 1),
    }
