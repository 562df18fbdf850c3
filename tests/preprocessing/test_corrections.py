"""The corrections on arrays, against closed forms and against what `read_scan` makes of them."""

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt import preprocessing as pre
from tests.io.scans import (
    CENTRE,
    DEGREES,
    PIXELS,
    SPACING,
    STACK,
    TRUTH,
    raw_frames,
    read_scan,
    sinogram,
)
from tests.support import relative_error

pytestmark = pytest.mark.filterwarnings("error")

GEOMETRY = mrt.parallel_geometry(len(DEGREES), SPACING, 48, 47)
STACKED = {"axes": "angle,pixel,row", "kind": "line-integrals"}


def test_the_steps_give_what_the_reader_does_and_change_no_input():
    rng = np.random.default_rng(0)
    counts, flat, dark = (rng.poisson(a).swapaxes(1, 2).astype(float) for a in raw_frames())
    counts, flat = 0.97 * counts, np.concatenate([flat, flat[:1] + 9])
    counts[:, 40, 1], counts[7, 50], flat[0, 20] = 777, 0, 1e6
    for array in (counts, flat, dark):
        array.flags.writeable = False
    lines = pre.line_integrals(counts, flat, dark)
    dead = pre.find_dead(lines)
    values = pre.subtract_air(pre.fill_dead(lines, dead))
    assert dead.sum() == len(DEGREES) + 3
    assert relative_error(values, STACK.swapaxes(1, 2)) < 0.03
    scan = read_scan(counts, flat=flat, dark=dark, angles=DEGREES, axes="angle,pixel,row")
    assert np.array_equal(scan.dead, dead)
    assert np.allclose(scan.values, values)
    assert pre.find_centre(values, scan.geometry) == pytest.approx(scan.centre)
    assert pre.line_integrals(counts, flat, dark, outlier=None)[:, 20].min() > 1


def test_each_view_is_levelled_by_the_pixels_that_are_named():
    drift = np.linspace(0, 0.01, len(TRUTH))[:, None]
    assert np.allclose(pre.subtract_air(TRUTH + drift, range(4)), TRUTH)
    assert np.allclose(pre.subtract_air(TRUTH + drift, each_view=True), TRUTH)


@pytest.mark.parametrize("doubted", [[0], [0, 59], [20, 21]])
def test_the_centre_comes_from_the_trusted_views(doubted):
    values, trusted = TRUTH.copy(), np.ones(len(TRUTH), bool)
    values[doubted, 60:], trusted[doubted] = 3, False
    assert pre.find_centre(values, GEOMETRY, trusted=trusted) == pytest.approx(CENTRE, abs=0.5)


def test_a_zinger_that_is_found_can_be_filled():
    values = TRUTH + np.random.default_rng(0).normal(0, 0.003, TRUTH.shape)
    values[[9, 33], [40, 70]] -= 0.8
    assert np.abs(pre.fill_dead(values, pre.find_zingers(values)) - TRUTH).max() < 0.05


def test_padding_continues_a_disc_and_leaves_whole_rows_alone():
    narrow, discs = mrt.parallel_geometry(12, 0.02, 30), map(mrt.phantoms.disc, (0.8, 0.4))
    stack = np.stack([disc.sinogram(narrow).data for disc in discs], axis=-1)
    with pytest.warns(mrt.TruncationWarning):
        scan = read_scan(stack, angles=narrow.angles, spacing=0.02, centre=30, **STACKED)
    values, wide = pre.pad_truncated(scan.values, scan.geometry)
    chords = 2 * np.sqrt(np.maximum(0.8**2 - wide.det_grid.coord_vectors[0] ** 2, 0))
    assert relative_error(values[0, :, 0], chords) < 0.1  # With zeros it is 0.3.
    assert np.array_equal(values[..., 1], np.pad(stack[..., 1], [(0, 0), (30, 30)]))
    assert pre.pad_truncated(TRUTH, GEOMETRY)[1] is GEOMETRY


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pre.line_integrals(TRUTH, np.ones(PIXELS - 1)), "`flat` must hold frames"),
        (lambda: pre.find_dead(TRUTH[0]), r"must be \(angle, pixel\)"),
        (lambda: pre.fill_dead(TRUTH, TRUTH[:1] > 0), "`dead` must have the shape"),
        (lambda: pre.subtract_air(TRUTH[:, 30:62]), "neither end"),
        (lambda: pre.subtract_air(TRUTH, [PIXELS]), "`pixels`"),
        (lambda: pre.find_centre(TRUTH[1:], GEOMETRY), "shape"),
        (lambda: pre.find_centre(TRUTH, GEOMETRY, trusted=DEGREES < 90), "no ray has an opposite"),
        (lambda: pre.pad_truncated(TRUTH * np.nan, GEOMETRY), "finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


METAL = mrt.phantoms.disc(0.15).shifted((0.2, 0.1)).sinogram(GEOMETRY).data / 0.3


@pytest.mark.parametrize("dark", [100, 92, 85])
def test_starved_rays_are_warned_of_even_if_the_dark_field_is_too_low(dark):
    rng = np.random.default_rng(0)
    counts = rng.poisson(2e4 * np.exp(-TRUTH - 15 * METAL)) + rng.normal(100, 3, TRUTH.shape)
    with pytest.warns(mrt.StarvationWarning):
        pre.line_integrals(counts, 20_100, dark)


def test_a_faint_beam_that_is_well_measured_is_not_starved():
    lines = 8 * mrt.phantoms.disc(0.9).sinogram(GEOMETRY).data / 1.8
    exact = 1e7 * np.exp(-lines)
    for counts in (np.random.default_rng(0).poisson(exact), exact * (1 + 1e-3 * TRUTH)):
        assert np.allclose(pre.line_integrals(counts, 1e7), lines, atol=0.1)


@pytest.mark.parametrize(("centre", "pixels"), [(44, [44]), (44, [30, 58]), (15, [40, 50])])
def test_a_stripe_of_one_pixel_is_a_ring_wherever_its_mirror_image_lies(centre, pixels):
    degrees = DEGREES * (2 if centre == 15 else 1)
    lines = sinogram(degrees, centre) + np.random.default_rng(0).normal(0, 0.01, TRUTH.shape)
    options = {"angles": degrees, "centre": centre, "kind": "line-integrals", "air": 0}
    read_scan(lines, **options)
    lines[:, pixels] -= np.log(0.7)
    with pytest.warns(mrt.RingWarning):
        read_scan(lines, **options)
