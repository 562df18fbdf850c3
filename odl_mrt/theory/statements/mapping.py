"""Checks of Section 2.1 and of the modulo decomposition."""

import math

import numpy as np
import odl

from odl_mrt._basics.checks import Array, integer, positive
from odl_mrt._basics.operators import Element
from odl_mrt.detector.modulo import Modulo
from odl_mrt.geometry import parallel_geometry, sinogram_space
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.result import Check, Claim, Hypothesis, describe, resolution
from odl_mrt.theory.spaces.functions import Function, as_phantom, is_known, projection_peak
from odl_mrt.theory.spaces.norms import lebesgue_norm
from odl_mrt.theory.spaces.stand_ins import is_integrable, spline_hypotheses
from odl_mrt.theory.statements import reference
from odl_mrt.theory.statements._signals import signals_of
from odl_mrt.theory.statements.stages import Stage, check_factory, returned, rounding_of, run_stage

_SIZE = 512


def _image(phantom: Phantom, radius: float, size: int) -> Element:
    return phantom.sample(odl.uniform_discr([-radius] * 2, [radius] * 2, (size, size)))


def _project(
    phantom: Phantom, ray_transform: Stage | None, num_angles: int, radius: float, size: int
) -> tuple[Element, Array]:
    """Return a sinogram over the full turn, and its values in the projector's own precision."""
    spacing = math.sqrt(2) * radius / size
    geometry = parallel_geometry(
        2 * integer("num_angles", num_angles), spacing, size, full_turn=True
    )
    if ray_transform is None:
        sinogram = phantom.sinogram(geometry)
        return sinogram, sinogram.data
    check_factory("ray_transform", ray_transform)
    image = _image(phantom, radius, size)
    result = ray_transform(image.space, geometry)(image.data)
    values = returned("ray_transform", result, geometry.partition.shape)
    return sinogram_space(geometry).element(values.astype(float)), values


def _interpolation_error(image: Element) -> float:
    """Return an L¹ bound on a projector's interpolation error: half the second differences."""
    bends = sum(np.abs(np.diff(image.data, 2, axis)).sum() for axis in (0, 1))
    return float(bends * image.space.cell_volume / 2)


def _range_claim(statement: str, folded: Array, threshold: float) -> Claim:
    return Claim(statement, np.abs(folded).max(), threshold, rounding_of(folded, threshold))


def check_range_and_evenness(
    function: Function,
    threshold: float,
    *,
    modulo: Stage = Modulo,
    ray_transform: Stage | None = None,
    num_angles: int = 16,
) -> Check:
    """Check that the MRT lies in [-λ, λ] and is even (Proposition 2.1 and what follows it).

    Parameters
    ----------
    function
        f: a `Phantom`, an ODL image or a callable; see `as_phantom`.
    threshold
        λ.
    modulo
        The fold to test. Either a factory ``modulo(space, threshold)`` that returns an operator,
        such as its class, or a function ``modulo(array, threshold)`` that returns an array. A
        function counts as a factory if its first parameter is named `space`.
    ray_transform
        A factory of projectors, called like `odl_mrt.ray_transform`. The default is f's `radon`.
    num_angles
        The number of views in half a turn.

    Examples
    --------
    >>> from odl_mrt.phantoms import shepp_logan
    >>> print(check_range_and_evenness(shepp_logan(), threshold=0.05).outcome)
    holds
    >>> uncentred = lambda values, threshold: values % (2 * threshold)
    >>> print(check_range_and_evenness(shepp_logan(), 0.05, modulo=uncentred).outcome)
    violated
    """
    phantom, threshold = as_phantom(function), positive("threshold", threshold)
    peak, radius = projection_peak(phantom)
    sinogram, raw = _project(phantom, ray_transform, num_angles, radius, _SIZE // 2)
    folded = run_stage("modulo", modulo, sinogram, threshold)
    halves = folded[:num_angles], folded[num_angles:, ::-1]
    mismatch = reference.folded_distance(*halves, threshold)
    # Where a line grazes an edge, the rounding of t enters by its square root.
    rounding = max(1e-7 * peak, 100 * rounding_of(raw, peak), rounding_of(folded, peak))
    evenness = Claim("max |R^λf(−θ, −t) − R^λf(θ, t)| = 0", mismatch, 0, rounding)
    return Check(
        "Proposition 2.1, range and evenness",
        describe(phantom, λ=threshold),
        [resolution(evenness, scale=threshold), *spline_hypotheses(phantom)],
        [_range_claim("max |R^λf| ≤ λ", folded, threshold), evenness],
    )


def check_mapping_bounds(
    function: Function,
    threshold: float,
    *,
    modulo: Stage = Modulo,
    ray_transform: Stage | None = None,
    num_angles: int = 8,
) -> Check:
    """Check the L¹ and L∞ bounds of Proposition 2.2.

    The parameters are those of `check_range_and_evenness`. The numerical errors are estimated on
    two coarser grids and a wider one, with f's own `radon` and the paper's formula for the fold.

    Examples
    --------
    >>> from odl_mrt.phantoms import disc
    >>> check = check_mapping_bounds(disc(), threshold=0.5)
    >>> print(check.outcome, round(check.right, 2))
    holds 3.14
    """
    phantom, threshold = as_phantom(function), positive("threshold", threshold)
    peak, core = projection_peak(phantom)
    radius = 1.03 * min(phantom.reach(1e-5 * peak), 4 * core)

    def norms(sinogram: Element, folded: Array, image: Element) -> Array:
        rows = np.abs(folded).sum(axis=1) * sinogram.space.cell_sides[1]
        whole = lebesgue_norm(sinogram.space.element(folded.astype(float)), 1)
        return np.array([rows.max(), whole, lebesgue_norm(image, 1)])

    def expected(radius: float, size: int) -> Array:
        sinogram, _ = _project(phantom, None, num_angles, radius, size)
        folded = reference.fold(sinogram.data, threshold)
        return norms(sinogram, folded, _image(phantom, radius, size))

    fine, half, third = (expected(radius, _SIZE // factor) for factor in (1, 2, 3))
    errors = 2 * np.maximum(abs(half - fine), abs(third - fine)) + 1e-6 * fine
    if phantom.reach() > radius:
        errors += 4 * abs(expected(2 * radius, _SIZE) - half)
    image, turn = _image(phantom, radius, _SIZE), 2 * np.pi
    # A part that slips between the pixels of all three grids shows in the integral of f.
    errors[2] += abs(image.data.sum() * image.space.cell_volume - phantom.fourier(0, 0).real)
    if ray_transform is not None:
        errors[2] += _interpolation_error(image)

    sinogram, _ = _project(phantom, ray_transform, num_angles, radius, _SIZE)
    folded = run_stage("modulo", modulo, sinogram, threshold)
    row, whole, mass = norms(sinogram, folded, image)
    integrable = Hypothesis("f is in L¹", is_integrable(phantom), assumed=not is_known(phantom))
    each = Claim("max over θ of ‖R^λ_θ f‖₁ ≤ ‖f‖₁", row, mass, errors[0] + errors[2])
    total = Claim("‖R^λf‖₁ ≤ 2π ‖f‖₁", whole, turn * mass, errors[1] + turn * errors[2])
    return Check(
        "Proposition 2.2, L¹ and L∞ bounds",
        describe(phantom, λ=threshold),
        [integrable, resolution(each, scale=mass), *spline_hypotheses(phantom)],
        [each, total, _range_claim("‖R^λf‖∞ ≤ λ", folded, threshold)],
    )


def check_modulo_decomposition(
    function: Function, threshold: float, *, modulo: Stage = Modulo, num_angles: int = 8
) -> Check:
    """Check that φ − M_λ(φ) is the staircase of Proposition 2.3.

    Parameters
    ----------
    function
        φ: a callable of one variable, taken on [-20, 20], or a 1-D element. For a function on the
        plane, φ is each of `num_angles` projections.
    threshold, modulo, num_angles
        As for `check_range_and_evenness`.

    Examples
    --------
    >>> print(check_modulo_decomposition(lambda t: 3 * np.sin(t), threshold=1).outcome)
    holds
    """
    signals, threshold = signals_of(function, num_angles), positive("threshold", threshold)
    edge, period = 1.25 * signals.radius, 2 * threshold
    samples = signals.sample(edge / 4096, 4096)
    folded = run_stage("modulo", modulo, samples, threshold)
    counts = np.rint((samples.data - folded) / period)
    rounding = rounding_of(folded, max(np.abs(samples.data).max(), threshold))
    off_grid = np.abs(samples.data - folded - period * counts).max()
    # A sample within rounding of a fold may count to either side.
    low, high = (np.floor((samples.data + threshold + d) / period) for d in (-rounding, rounding))
    miscount = period * np.abs(counts - np.clip(counts, low, high)).max()
    steps = 1 + np.count_nonzero(np.diff(counts), axis=1).max()
    return Check(
        "Proposition 2.3, modulo decomposition",
        describe(signals.name, λ=threshold),
        [signals.continuity("φ", edge), *signals.assumptions],
        [
            Claim("distance of ε = φ − M_λ(φ) from 2λℤ = 0", off_grid, 0, rounding),
            Claim("max |ε − 2λ ⌊(φ + λ) / 2λ⌋| = 0", miscount, 0, rounding),
        ],
        [f"On |t| ≤ {edge:.4g}, the samples of ε are constant on at most {steps} intervals."],
    )
