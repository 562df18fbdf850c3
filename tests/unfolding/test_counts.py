"""Unfolding photon counts, given the open beam. The period is 1."""

import numpy as np
import pytest

import odl_mrt as mrt
from tests.unfolding.scans import disc_sinogram, geometry_for, tooth_counts

DARK = 0.1


def counts_of(beam, gain=0.0, peak=2.0):
    rng = np.random.default_rng(0)
    air = DARK + beam * (1 + gain * rng.standard_normal(256))
    light = (air - DARK) * np.exp(-disc_sinogram(peak, blur=3))
    return DARK + rng.poisson(20_000 * light) / 20_000, air


def unfolded(counts, **known):
    return mrt.unfold(mrt.fold(counts, 0.5), 0.5, geometry=geometry_for(counts), dark=DARK, **known)


@pytest.mark.parametrize("method", ["auto", "native", "differences", "laplacian"])
def test_every_method_takes_air(method):
    counts, air = counts_of(3.3, gain=0.005, peak=1)
    result = unfolded(counts, air=air, method=method)
    assert result.reliable
    assert np.allclose(result.values, counts)
    assert np.array_equal(result.fold_counts, np.floor(counts + 0.5))


def test_uneven_gain_is_not_printed_on_the_shadow():
    counts, air = counts_of(6, gain=0.05)
    assert np.abs(np.diff(air)).max() > 1
    assert np.allclose(unfolded(counts, air=air).values, counts)


def test_an_operator_takes_air_an_anchor_and_dead_pixels():
    counts, air = counts_of(4.2)
    dead = np.arange(256) == 130
    known = {"air": air, "dark": DARK, "dead": dead, "anchor": counts[:, 0]}
    unfolding = mrt.AutoUnfolding(mrt.sinogram_space(geometry_for(counts)), 0.5, **known)
    assert np.allclose(unfolding(mrt.fold(counts, 0.5)).data, counts, atol=0.05)


@pytest.mark.parametrize("excess", [-1.0, 4.0])
def test_counts_below_the_dark_level_or_far_above_the_beam_are_doubted(excess):
    counts, air = counts_of(3.3, peak=3)
    counts += excess * disc_sinogram(1, blur=8) ** 2 * (2 if excess > 0 else 1)
    assert "below the `dark` level" in unfolded(counts, air=air).reason


def test_the_tooths_raw_counts():
    counts, air, dark = tooth_counts()
    threshold = counts.max() / 6
    known = {"geometry": geometry_for(counts), "air": air, "dark": dark}
    result = mrt.unfold(mrt.fold(counts, threshold), threshold, **known)
    assert result.reliable
    assert np.allclose(result.values, counts)


@pytest.mark.parametrize(
    ("known", "cause"),
    [({"air": 0.05}, "must be above `dark`"), ({"air": np.ones(7)}, "shape"), ({}, "need `air`")],
)
def test_bad_fields_name_their_cause(known, cause):
    with pytest.raises(ValueError, match=cause):
        unfolded(counts_of(3)[0], **known)


def test_a_dead_pixel_is_filled_in_whatever_its_flat_field_reads():
    counts, air = counts_of(4.2)
    dead = np.arange(256) == 60
    result = unfolded(counts, air=np.where(dead, 0, air), dead=dead)
    assert np.allclose(result.values, counts, atol=0.1)


def test_a_threshold_that_the_range_contradicts_is_corrected():
    counts, air = counts_of(4.2)
    known = {"geometry": geometry_for(counts), "air": air, "dark": DARK}
    assert np.allclose(mrt.unfold(mrt.fold(counts, 0.5), 0.53, **known).values, counts, atol=0.01)
    with pytest.raises(ValueError, match="need their `threshold`"):
        mrt.unfold(mrt.fold(counts, 0.5), **known)
