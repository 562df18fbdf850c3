"""Unfolding through a Poisson equation, after Beckmann and Dittert."""

from collections.abc import Iterator

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import get_num_threads
from odl_mrt.unfolding.models.air import mean_reading
from odl_mrt.unfolding.problem import Problem, Proposal


def by_laplacian(problem: Problem) -> Iterator[Proposal]:
    """Solve ``Δφ = cos φ Δ sin φ - sin φ Δ cos φ``, whose right side no fold changes.

    φ is zero at the detector's ends, once the level of air is taken off. In angle it is periodic
    if the scan closes, with its mirror image or without, and else reflected.
    """
    problem.refuse_dead("laplacian")
    readings = problem.readings
    air = mean_reading(readings[:, [0, -1]])
    closed = readings
    if problem.angles is not None and not problem.periodic:
        closed = np.vstack([readings, readings[:, ::-1] if problem.half_turn else readings[::-1]])
    # The equation holds for any weights on the two axes; the rougher one gets less say.
    weight = 0.0
    if problem.angles is not None:
        across, along = (np.mean(np.sin(np.pi * np.diff(closed, axis=a)) ** 4) for a in (0, 1))
        weight = along / across if across > along else 1.0
    with scipy.fft.set_workers(get_num_threads()):
        phase = _solve(2 * np.pi * (closed - air), weight)
    yield Proposal.nearest("laplacian", problem, air + phase[: len(readings)] / (2 * np.pi))


def _solve(phase: Array, angular_weight: float) -> Array:
    count, size = phase.shape
    across = angular_weight > 0
    angular = (
        angular_weight * (2 * np.pi * scipy.fft.rfftfreq(count))[:, None] ** 2 if across else 0
    )

    def laplacian(values: Array, *, odd: bool, power: int = 1) -> Array:
        there, back = (scipy.fft.dst, scipy.fft.idst) if odd else (scipy.fft.dct, scipy.fft.idct)
        symbol = -((np.pi / size * (np.arange(size) + odd)) ** 2 + angular)
        spectrum = scipy.fft.rfft(there(values), axis=0) if across else there(values)
        spectrum *= symbol**power
        return back(scipy.fft.irfft(spectrum, count, axis=0) if across else spectrum)

    sin, cos = np.sin(phase), np.cos(phase)
    source = cos * laplacian(sin, odd=True) - sin * laplacian(cos, odd=False)
    return laplacian(source, odd=True, power=-1)
