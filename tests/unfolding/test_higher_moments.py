"""Wrong counts that keep a view's sum and its centre of mass. The period is 1."""

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo
from scipy.ndimage import gaussian_filter1d

import odl_mrt as mrt
from odl_mrt.unfolding.evidence.answer import Answer
from odl_mrt.unfolding.evidence.higher_moments import disagreeing_shapes
from odl_mrt.unfolding.evidence.moments import inconsistent_views
from odl_mrt.unfolding.problem import Problem
from tests.support import seeded
from tests.unfolding.scans import disc_sinogram, noisy

# A second difference, whose moments of the degrees 0 and 1 vanish.
HIDDEN = np.repeat([1, -2, 1], 8)


def answer_of(values, turn=np.pi, off_axis=0.0):
    counts, (views, size) = np.rint(values).astype(np.int64), values.shape
    angles, origin = np.arange(views) * turn / views, (size - 1) / 2 + off_axis
    return Answer(Problem(values - counts, 0.5, values.dtype, angles=angles, origin=origin), counts)


def doubted_views(answer):
    return [view for doubt in disagreeing_shapes(answer) for view in np.flatnonzero(doubt.chance)]


@settings(seeded, max_examples=10)
@given(st.sampled_from([24, 60]), st.integers(0, 23), st.integers(40, 70), st.sampled_from([-1, 1]))
def test_an_error_that_the_first_two_moments_miss_is_found(views, row, start, sign):
    values = noisy(disc_sinogram(5, shape=(views, 128)), 0.02)
    values[row, start : start + len(HIDDEN)] += sign * HIDDEN
    assert not inconsistent_views(answer := answer_of(values)).any()
    assert doubted_views(answer) == [row]


@pytest.mark.parametrize("off_axis", [0, 0.5, -3, 20])
@pytest.mark.parametrize("blur", [0, 1])
@pytest.mark.parametrize("views", [24, 90])
def test_an_axis_that_is_not_where_the_geometry_says_is_no_error(views, blur, off_axis):
    values = noisy(disc_sinogram(5, shape=(views, 128), blur=blur), 0.02)
    assert not (answer := answer_of(values, off_axis=off_axis)).unambiguous.all()
    assert doubted_views(answer) == []


@pytest.mark.parametrize("distance", [2.5, 6, 30])
def test_a_fan_is_no_error(distance):
    views = odl.uniform_partition(-np.pi / 60, 2 * np.pi - np.pi / 60, 60)
    fan = tomo.FanBeamGeometry(views, odl.uniform_partition(-1.1, 1.1, 200), distance, 0)
    plate = mrt.phantoms.Ellipse((0.7, 0.08), 0.3).shifted((0.1, 0.05)).sinogram(fan).data
    values = noisy(gaussian_filter1d(3 * plate, 1), 0.02)
    assert not (answer := answer_of(values, turn=2 * np.pi)).unambiguous.all()
    assert doubted_views(answer) == []


def test_air_that_lies_far_from_the_axis_has_no_moments_to_check():
    answer = answer_of(noisy(np.zeros((24, 80)), 0.06), off_axis=-70)
    assert not answer.unambiguous.all()
    assert doubted_views(answer) == []
