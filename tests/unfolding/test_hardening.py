"""The fit of beam hardening, on the closed-form projections of an ellipse."""

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt.unfolding.image.hardening import corrected

GEOMETRY = mrt.parallel_geometry(60, spacing=0.02, right=50)
INTEGRALS = 6 * mrt.phantoms.Ellipse((0.8, 0.3)).sinogram(GEOMETRY).data[None]


def settled(seen):
    hardening = 0.01
    for _ in range(40):
        misses = INTEGRALS - hardening * INTEGRALS**2 - seen
        hardening = corrected(hardening, INTEGRALS, misses, 1.0, np.asarray)
    return hardening


@pytest.mark.parametrize("hardening", [0.0, 0.005, 0.02])
def test_finds_the_hardening_despite_wrong_folds(hardening):
    seen = INTEGRALS - hardening * INTEGRALS**2
    seen[0, [5, 31], 40:60] += 1
    assert settled(seen) == pytest.approx(hardening, abs=3e-4)


def test_an_image_that_is_too_faint_is_not_taken_for_hardening():
    assert settled(1.03 * INTEGRALS) == pytest.approx(0, abs=3e-4)
