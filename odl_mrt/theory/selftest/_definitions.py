"""Checks that the shipped operators are the paper's definitions.

A slightly wrong operator can still satisfy a theorem's inequality, but not its own definition. Each
check takes its operator as an argument, so that a faulty one can serve as the negative control. No
grid here is symmetric, square or centred, and no parameter is 1, since that could hide a mistake.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import odl

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.geometry import parallel_geometry, sinogram_space
from odl_mrt.phantoms import Bernstein, Gaussian
from odl_mrt.theory._agreement import (
    NUFFT_ERROR,
    SINGLE_ERROR,
    SUM_ERROR,
    agreement,
    white_noise,
)
from odl_mrt.theory.adjoint import adjointness
from odl_mrt.theory.result import Check, Claim
from odl_mrt.theory.statements import reference
from odl_mrt.theory.statements.stages import Stage
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.tomography.windows import FlatTopWindow, Window

_NUM_ANGLES, _SPACING, _RIGHT, _LEFT, _BANDWIDTH, _THRESHOLD = 9, 0.013, 131, 150, 37.0, 0.017
_ANGLES = np.pi / _NUM_ANGLES * np.arange(_NUM_ANGLES)[:, None]
_OFFSETS = _SPACING * np.arange(-_LEFT, _RIGHT + 1)
_BLOBS = Gaussian(0.09).shifted((0.25, -0.1)) - 0.7 * Gaussian(0.06).shifted((-0.3, 0.35))
_SUBJECT = f"M = {_NUM_ANGLES}, T = {_SPACING}, K = {_RIGHT}, K' = {_LEFT}, Ω = {_BANDWIDTH:g}"


def _taper(plateau: float) -> Window:
    return lambda s: np.cos(np.pi / 2 * np.maximum(s - plateau, 0) / (1 - plateau)) ** 2


_WINDOWS: dict[str | Window, Window] = {
    "ram-lak": lambda s: 1 + 0 * s,
    "shepp-logan": lambda s: np.sin(np.pi * s / 2) / (np.pi * s / 2),
    "cosine": lambda s: np.sin(np.pi * (1 - s) / 2),
    "hamming": lambda s: 0.08 + 0.92 * _taper(0)(s),
    "hann": _taper(0),
    "flat-top": _taper(0.5),
    FlatTopWindow(0.75): _taper(0.75),
}


def _image_space(dtype: str = "float64") -> Space:
    return odl.uniform_discr([-0.9, -1.0], [1.1, 0.95], (90, 81), dtype=dtype)


def _geometry() -> odl.applications.tomo.Parallel2dGeometry:
    return parallel_geometry(_NUM_ANGLES, _SPACING, _RIGHT, _LEFT)


def check_modulo(modulo: Stage) -> Check:
    """Compare the fold and its residual with exact fractions, on the folds and between them."""
    claims = []
    for dtype in ("float64", "float32"):
        # With few binary digits, the fold is exact in both types, and multiples of λ are hit.
        threshold, steps = Fraction(3, 16), np.arange(-60, 61)
        near_folds = float(threshold) * steps + np.array([[0], [2**-16], [-(2**-16)]])
        values = np.r_[near_folds.ravel(), steps * 1031 / 64].astype(dtype)
        counts = [(Fraction(v) + threshold) // (2 * threshold) for v in values.tolist()]
        residual = float(2 * threshold) * np.array(counts)
        operator = modulo(odl.rn(len(values), dtype=dtype), float(threshold))
        claims += [
            agreement(f"M_λ is into [−λ, λ), in {dtype}", operator(values), values - residual, 0),
            agreement(f"ε(t) = t − M_λ(t), in {dtype}", operator.residual(values), residual, 0),
        ]
        slope = operator.derivative(values + 0.01)(values)
        claims.append(agreement(f"M_λ' = 1, in {dtype}", slope, values, 0))
    return Check("Definition of M_λ", "λ = 3/16", [], claims)


def check_ray_transform(projector: Stage) -> Check:
    """Compare the projector with the closed form for Gaussians."""
    geometry, lines = _geometry(), _BLOBS.radon(_ANGLES, _OFFSETS)
    claims = []
    for dtype, tolerance in (("float64", NUFFT_ERROR), ("float32", SINGLE_ERROR)):
        ray = projector(space := _image_space(dtype), geometry)
        statement = f"Rf = its closed form, in {dtype}"
        claims.append(agreement(statement, ray(_BLOBS.sample(space)), lines, tolerance))
    ray = projector(_image_space(), geometry)
    claims += [
        adjointness(ray, "R"),
        agreement("the grid is mπ/M by kT", _BLOBS.sinogram(geometry), lines, SUM_ERROR),
        agreement(
            "a sample weighs Tπ/M",
            ray.range.one().norm() ** 2,
            np.pi * _SPACING * len(_OFFSETS),
            SUM_ERROR,
        ),
    ]
    return Check("Definition of R", _SUBJECT, [], claims)


def check_low_pass(low_pass: Stage) -> Check:
    """Compare the filter with the sum that defines it, on white noise."""
    claims = []
    for dtype, tolerance in (("float64", SUM_ERROR), ("float32", 4 * np.finfo("f4").eps)):
        rows = white_noise(sinogram_space(_geometry(), dtype))
        found = low_pass(rows.space, _BANDWIDTH)(rows)
        expected = reference.low_pass(rows.data, _SPACING, _BANDWIDTH)
        statement = f"Φ_Ω ∗ p = the sum with sin(Ωt)/πt, in {dtype}"
        claims.append(agreement(statement, found, expected, float(tolerance)))
    adjoint = adjointness(low_pass(sinogram_space(_geometry()), _BANDWIDTH), "Φ")
    return Check("Definition of Φ_Ω", _SUBJECT, [], [*claims, adjoint])


def check_transform(transform: Stage) -> Check:
    """Compare the MRT and its parts with the folded closed form, with the filter and without."""
    ray = ray_transform(_image_space(), _geometry())
    image, lines = _BLOBS.sample(ray.domain), _BLOBS.radon(_ANGLES, _OFFSETS)
    filtered, claims = reference.low_pass(lines, _SPACING, _BANDWIDTH), []
    for name, bandwidth, linear in (("Rf", None, lines), ("Φ_Ω ∗ Rf", _BANDWIDTH, filtered)):
        operator = transform(ray, _THRESHOLD, bandwidth)
        folded = reference.fold(linear, _THRESHOLD)
        parts = {
            f"R^λf = M_λ({name})": (operator, folded),
            f"its linear part is {name}": (operator.linear_part, linear),
            f"its derivative is {name}": (operator.derivative(image), linear),
            f"its residual is {name} − R^λf": (operator.residual, linear - folded),
        }
        claims += [
            agreement(statement, part(image), expected, NUFFT_ERROR)
            for statement, (part, expected) in parts.items()
        ]
    return Check("Definition of R^λ", f"{_SUBJECT}, λ = {_THRESHOLD}", [], claims)


def check_interpolation(interpolation: Stage) -> Check:
    """Compare the sinc series with a band-limited function between its samples."""
    pulse = Bernstein(4 * _BANDWIDTH, order=12).shifted((0.2, -0.1))
    samples = pulse.sinogram(_geometry())
    expected = pulse.sinogram(parallel_geometry(_NUM_ANGLES, 0.31 * _SPACING, 170, 120))
    operator = interpolation(samples.space, expected.space)
    series = agreement("the sinc series gives p", operator(samples), expected.data, NUFFT_ERROR)
    return Check("Algorithm 1, interpolation", _SUBJECT, [], [series, adjointness(operator, "S")])


def check_fbp(title: str, fbp: Stage, formula: Callable[[reference.Fbp], Array]) -> Check:
    """Compare a reconstruction of white noise with the formula, for every window."""
    ray = ray_transform(_image_space(), _geometry())
    rows, claims = white_noise(ray.range), []

    def expected(bandwidth: float, window: Window) -> Array:
        return formula(reference.Fbp(ray.domain, rows.data, _SPACING, _LEFT, bandwidth, window))

    for name, window in _WINDOWS.items():
        found = fbp(ray, _BANDWIDTH, name)(rows)
        statement = f"the image is the formula's, for {name}"
        claims.append(agreement(statement, found, expected(_BANDWIDTH, window), NUFFT_ERROR))
    single = fbp(ray_transform(_image_space("float32"), _geometry()), _BANDWIDTH, "hann")
    image = expected(_BANDWIDTH, _WINDOWS["hann"])
    claims.append(
        agreement("the image is the formula's, in float32", single(rows.data), image, SINGLE_ERROR)
    )
    if formula is reference.Fbp.linear:  # The other evaluation tapers the band at Nyquist.
        image = expected(math.pi / _SPACING, _WINDOWS["ram-lak"])
        claims.append(agreement("Ω is π/T by default", fbp(ray)(rows), image, NUFFT_ERROR))
    return Check(title, _SUBJECT, [], [*claims, adjointness(fbp(ray, _BANDWIDTH), "B")])


def check_us_fbp(transform: Stage, fbp: Stage, us_fbp: Stage, unfolding: Stage) -> Check:
    """Run the discrete US-FBP from an image to an image, and compare it with the formulas."""
    space, num_angles = _image_space(), 48
    angles = np.pi / num_angles * np.arange(num_angles)[:, None]
    ray = ray_transform(space, parallel_geometry(num_angles, _SPACING, _RIGHT, _LEFT))
    forward = transform(ray, _THRESHOLD, _BANDWIDTH)
    readings = forward(_BLOBS.sample(space))
    rows = reference.low_pass(_BLOBS.radon(angles, _OFFSETS), _SPACING, _BANDWIDTH)
    smooth, sharp = (
        reference.Fbp(space, rows, _SPACING, _LEFT, _BANDWIDTH, _WINDOWS[name])
        for name in ("cosine", "ram-lak")
    )
    known = {"bandwidth": _BANDWIDTH, "bound": float(np.abs(rows).max())}
    paper = fbp(ray, _BANDWIDTH, "cosine", "linear") * unfolding(ray.range, _THRESHOLD, **known)
    inverses = {
        "Algorithms 2 and 3 give the FBP of the true samples": (paper, smooth.linear()),
        "us_fbp gives that FBP": (
            us_fbp(ray, _THRESHOLD, _BANDWIDTH, "cosine", "linear"),
            smooth.linear(),
        ),
        "the transform's inverse gives that FBP": (forward.inverse, sharp.exact()),
    }
    claims = [
        agreement(statement, inverse(readings), image, NUFFT_ERROR)
        for statement, (inverse, image) in inverses.items()
    ]
    subject = f"two Gaussians, M = {num_angles}, Ω = {_BANDWIDTH:g}, λ = {_THRESHOLD}"
    return Check("Section 3.2, discrete US-FBP", subject, [], claims)


def check_proofs(algorithm_1: Stage, algorithm_2: Stage, guaranteed: Stage) -> Check:
    """Check `proven` with true and with false bounds, on a pulse that folds at one of its ends."""
    cutoff, threshold, size = 0.2, 0.1, 300
    pulse = 3 * np.sinc(cutoff / (4 * np.pi) * np.arange(-size + 10, 10)) ** 4
    space, claims = odl.uniform_discr(0, size, size), []
    runs = {
        "Algorithm 1": (algorithm_1, pulse[::-1], "bound", 3.0),
        "Algorithm 2": (algorithm_2, pulse, "bound", 3.0),
        "the guaranteed method": (guaranteed, pulse, "norm", 17.0),
    }
    for name, (maker, values, limit, true) in runs.items():
        readings = reference.fold(values, threshold)
        sound, false = (
            maker(space, threshold, bandwidth=cutoff, **{limit: stated}).solve(readings)
            for stated in (true, 0.7 * true)
        )
        claims += [
            agreement(
                f"{name} needs only one end that does not fold", sound.values, values, SUM_ERROR
            ),
            Claim("its result is proven", not sound.proven, 0, 0),
            Claim(f"it is not proven if `{limit}` is too low", false.proven, 0, 0),
        ]
    return Check("Algorithms 1 and 2, proofs", f"TΩ = {cutoff}, λ = {threshold}", [], claims)
