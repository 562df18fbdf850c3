"""All views together decide whether an end of the detector sees air. Values are in periods."""

import numpy as np
import pytest

import odl_mrt as mrt
from benchmarks import reach, scanners
from odl_mrt.phantoms import Ellipse
from tests.unfolding.scans import noisy
from tests.unfolding.test_image_guided import is_exact, scan, unfolded


@pytest.mark.parametrize("seed", [167, 532, 536, 406, 448, 2206, 2385, 10230, 10763])
def test_flat_ends_of_an_object_wider_than_the_detector_are_not_air(seed):
    trial = scanners.draw(seed)
    result = mrt.unfold(trial.readings, trial.threshold, progress=False, **trial.known)
    assert trial.track == "cut"
    assert (result.reliable, result.anchored) == (False, False)


def test_an_object_that_just_grazes_the_ends_has_no_view_trusted_at_a_wrong_level():
    trial = scanners.draw(560)
    result = mrt.unfold(trial.readings, trial.threshold, progress=False, **trial.known)
    levels = np.median(result.values - trial.truth, axis=1)
    assert not (result.reliable_rows & (np.abs(levels) > trial.threshold)).any()


@pytest.mark.parametrize("flicker", [0.03, 0.1])
def test_air_may_flicker(flicker):
    values = noisy(scan(4) + noisy(np.zeros((36, 1)), flicker, seed=1), 0.01)
    result = unfolded(values)
    assert is_exact(result, values)
    assert result.reliable, result.reason


@pytest.mark.parametrize(("length", "shift"), [(1.0, 0.3), (0.9, -0.3), (1.1, 0.0)])
def test_a_long_object_may_leave_the_detector_in_some_views(length, shift):
    values = noisy(scan(3, phantom=Ellipse((length, 0.5), 0.3).shifted((shift, 0))), 0.01)
    assert values[:, [0, -1]].max() > 0.5
    result = unfolded(values)
    assert is_exact(result, values)
    assert result.reliable, result.reason


def test_an_edge_may_lie_a_few_pixels_inside_the_end():
    truth, known = reach.draw("shepp-logan", "parallel", 0)
    values = noisy(1.3 * truth, 0.025)
    result = unfolded(values, method="native", **known)
    assert result.anchored
    assert is_exact(result, values)
