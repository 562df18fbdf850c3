"""Inverse Fourier transforms of band-limited spectra, by composite Gauss quadrature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from finufft import nufft1d3

from odl_mrt._basics.checks import Array

#: The relative accuracy of computed samples.
ROUNDING = 1e-14
NUFFT: dict[str, Any] = {"eps": ROUNDING, "nthreads": 1, "allow_tol_too_small": 1, "showwarn": 0}

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_PHASE_PER_PANEL = 48.0  # In radians. The 32 nodes of a panel integrate this much to rounding.


def frequency_rule(cutoff: float, distance: float) -> tuple[Array, Array]:
    """Return nodes and weights on [0, cutoff] that integrate ``exp(i ω t)`` for |t| ≤ distance."""
    panels = 2 + int(cutoff * distance / _PHASE_PER_PANEL)
    nodes = (np.arange(panels)[:, None] + (_ROOTS + 1) / 2).ravel()
    return cutoff / panels * nodes, cutoff / (2 * panels) * np.tile(_WEIGHTS, panels)


def synthesise(nodes: Array, terms: Array, offsets: Array) -> Array:
    """Return the real signals whose spectra, times the rule's weights, are the rows of `terms`."""
    terms, offsets = np.ascontiguousarray(terms, complex), np.ascontiguousarray(offsets, float)
    return nufft1d3(nodes, terms, offsets, isign=1, **NUFFT).real / np.pi


def low_passed(
    spectra: Callable[[Array], Array], cutoff: float, radius: float, offsets: Array
) -> Array:
    """Return ideally low-passed signals, given the spectra of signals supported within `radius`."""
    nodes, weights = frequency_rule(cutoff, radius + np.abs(offsets).max())
    return synthesise(nodes, spectra(nodes) * weights, offsets).reshape(-1, len(offsets))
