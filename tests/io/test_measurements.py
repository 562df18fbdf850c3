"""Bad measurements are corrected or warned of, and sound ones are left alone."""

import re

import numpy as np
import odl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.io import Scan
from tests.io.scans import CENTRE, detector, read_scan, sinogram, write_hdf5
from tests.support import relative_error, seeded

pytestmark = pytest.mark.filterwarnings("error")

DEGREES = np.arange(0, 180, 1.5)
LINES, AIR = sinogram(DEGREES), np.zeros((10, 96))
GAIN = np.random.default_rng(0).uniform(0.9, 1.1, 96)
OFFSETS = (np.arange(96) - CENTRE) / 40


def counts(lines, beam=2e4, seed=1):
    """Return noisy (frame, row, pixel) over a dark level of 100."""
    rng = np.random.default_rng([seed, len(lines)])
    mean = (beam * GAIN * np.exp(-lines))[:, None].repeat(2, axis=1)
    return np.rint(rng.poisson(mean) + rng.normal(100, 3, mean.shape))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(data, flat=None, dark=None, theta=DEGREES, more=(), **options):
        arrays = {"data": data, "theta": theta, **dict(more)}
        arrays["data_white"] = counts(AIR) if flat is None else flat
        arrays["data_dark"] = counts(AIR, 0) if dark is None else dark
        path = tmp_path_factory.mktemp("scan") / "a.h5"
        write_hdf5(path, {f"exchange/{name}": values for name, values in arrays.items()})
        return read_scan(path, **{"centre": CENTRE, **options})

    return read


def error(scan, lines=None):
    """Return the worst bias of a view or a pixel; the noise alone gives up to 0.01."""
    errors = scan.values[..., 0] - (
        sinogram(np.degrees(scan.geometry.angles)) if lines is None else lines
    )
    return max(np.abs(errors.mean(axis=axis)).max() for axis in (0, 1))


@settings(seeded, max_examples=6)
@given(st.integers(2, 10), st.integers(0, 95), st.sampled_from([3e4, 65535, np.nan, np.inf]))
def test_a_zinger_among_the_fields_leaves_no_ring(read, count, pixel, value):
    flat, dark = counts(AIR[:count], 2e4), counts(AIR[:count], 0)
    clean = read(counts(LINES), flat, dark, air=0).values
    flat[0, :, pixel] = dark[-1, :, 95 - pixel] = value
    assert np.abs(read(counts(LINES), flat, dark, air=0).values - clean).max() < 0.02


def test_a_zinger_in_a_lone_flat_is_told_from_a_pixel_of_high_gain(read):
    data, flat = counts(LINES, 1e6), counts(AIR[:1], 1e6)
    data[..., 20] *= 2
    flat[..., [20, 50, 51]] *= 2
    assert error(read(data, flat)) < 0.05  # Of 0.69; the neighbours' gains differ by 10%.


@pytest.mark.parametrize("value", [np.nan, 0, 100, 65535])
def test_flats_with_no_beam_are_left_out(read, value):
    flat = counts(AIR)
    flat[[0, 4]] = value
    assert error(read(counts(LINES), flat, air=0)) < 0.012


@pytest.mark.parametrize(
    ("lost", "left"), [([0, 119], 118), ([7, 50, 51], 120), (np.r_[99:120], 99)]
)
@pytest.mark.parametrize("level", [0, 0.01, np.nan])
def test_views_with_no_beam_are_left_out(read, lost, left, level):
    data = counts(LINES)
    data[lost] = 100 + level * (data[lost] - 100) + counts(LINES[lost], 0) - 100
    scan = read(data)
    assert len(scan.values) == left
    assert error(scan) < 0.012


def test_a_plate_that_turns_edge_on_has_not_lost_the_beam(read):
    plate = 3 * np.sin(np.radians(DEGREES))[:, None] ** 8
    scan = read(counts(LINES + plate, 1e6), counts(AIR, 1e6), air=(0, 4))
    assert (len(scan.values), scan.dead) == (120, None)


def test_a_long_loss_of_beam_is_a_hole(read):
    data = counts(LINES)
    data[40:60] = counts(LINES[40:60], 0)
    with pytest.warns(mrt.SamplingWarning, match="gap of 3[12] degrees"):
        assert error(read(data)) < 0.012


FADE = np.linspace(0, 0.3, len(DEGREES))[:, None]


@pytest.mark.parametrize(
    ("drift", "at_flats"),
    [
        (FADE, [0] * 5 + [0.3] * 5),
        (FADE, [0.3, 0]),
        (FADE, [0] * 10),
        (np.mod(3 * FADE, 0.2), [0] * 10),  # A ring that is topped up.
        (0 * FADE, [0, 0.03, -0.02, 0.01]),  # A lamp that flickers.
    ],
)
def test_a_changing_beam_is_followed(read, drift, at_flats):
    flat = counts(np.add.outer(at_flats, AIR[0]), 1e6)
    scan = read(counts(LINES + drift, 1e6), flat, centre=None)
    assert error(scan) < 0.005
    assert scan.centre == pytest.approx(CENTRE, abs=0.2)


def test_flats_are_interpolated_where_no_air_is_seen(read):
    tilt = np.linspace(0.5, 1.5, 96)  # The beam moves as it fades.
    flat = counts(np.outer([0, 0, 0.3, 0.3], tilt), 1e6)
    assert error(read(counts(LINES + FADE * tilt, 1e6), flat, air=0)) < 0.005
    # Flats whose angles are given need not be evenly spread.
    fade = np.interp(DEGREES, [0, 30, 180], [0, 0.2, 0.1])[:, None]
    flat, more = counts(np.outer([0, 0.2, 0.1], tilt), 1e6), {"theta_white": [0, 30, 180]}
    assert error(read(counts(LINES + fade * tilt, 1e6), flat, more=more, air=0)) < 0.01


@pytest.mark.parametrize(
    "theta",
    [
        DEGREES.repeat(4),
        np.r_[DEGREES, DEGREES[::-1], DEGREES + 360, DEGREES],
        DEGREES.repeat(4) + np.random.default_rng(0).uniform(-0.02, 0.02, 480),
    ],
)
def test_repeated_exposures_are_averaged(read, theta):
    data = counts(sinogram(theta), 2000)
    data[5], data[9, :, 40] = 100, np.nan
    flat = 100 + 2000 * GAIN * np.ones((1, 2, 1))
    scan = read(data, flat, theta=theta, air=0)
    one_exposure = 1 / np.sqrt(2000 * np.exp(-LINES))
    assert np.std((scan.values[..., 0] - LINES) / one_exposure) == pytest.approx(0.5, abs=0.04)
    assert scan.dead is None


@pytest.mark.parametrize(
    ("limit", "beam", "dtype"), [(65535, 1e5, "u2"), (4095, 5e3, "u2"), (19000, 2e4, "f4")]
)
def test_saturation_is_warned_of(read, limit, beam, dtype):
    def clipped(lines):
        return np.minimum(counts(lines, beam), limit).astype(dtype)

    with pytest.warns(mrt.SamplingWarning, match="counts are saturated"):
        read(clipped(LINES), clipped(AIR))
    with pytest.warns(mrt.SamplingWarning, match="flat fields are saturated"):
        read(clipped(LINES + 1), clipped(AIR), air=(0, 4))


def test_hot_pixels_and_noiseless_air_are_not_saturation(read):
    data = counts(LINES)
    data[:, :, 10::15] = 65535
    assert read(data).dead.any(axis=(0, 2)).sum() == 6
    head = mrt.phantoms.shepp_logan().sinogram(mrt.parallel_geometry(120, 0.025, 48, 47)).data
    data = np.rint(3e4 * np.exp(-head))[:, None].repeat(2, axis=1)
    assert error(read(data, 3e4, 0, centre=47), head) < 1e-4


def test_a_wide_object_is_not_taken_for_air_in_silence(read):
    tube = 0.004 * np.sqrt(400**2 - (np.arange(96) - CENTRE) ** 2)
    with pytest.warns(mrt.SamplingWarning, match="taken for air"):
        read(counts(LINES + tube, 1e6), counts(AIR, 1e6))
    assert error(read(counts(LINES + 1.6, 1e6), counts(AIR, 1e6))) < 0.005  # A shorter exposure.


PLANE = tomo.Parallel2dGeometry(odl.nonuniform_partition(np.radians(DEGREES)), detector(spacing=1))
FBP = mrt.FilteredBackProjection(mrt.ray_transform(Scan(LINES, PLANE).image_space(), PLANE))


def fbp(scan):
    return FBP(scan.values[..., 1]).data


@settings(seeded, max_examples=6)
@given(st.integers(3, 20), st.integers(1, 3), st.integers(0, 10**6), st.booleans())
def test_zingers_are_warned_of_with_the_harm_that_they_do(read, count, width, seed, is_hot):
    rng, data = np.random.default_rng(seed), counts(LINES)
    clean = fbp(read(data))
    for view in 2 * rng.choice(60, count, replace=False):
        data[view, 1, rng.integers(10, 80) + np.arange(width)] = 5e4 + view if is_hot else 120
    with pytest.warns(mrt.SamplingWarning, match="zingers") as caught:
        harm = relative_error(fbp(read(data)), clean)
    told = float(re.search(r"(\d+)%", str(caught[0].message))[1]) / 100
    assert harm / 1.5 < told < 1.5 * harm


def test_zingers_in_every_view_are_warned_of(read):
    data = counts(LINES)
    data[np.random.default_rng(0).random(data.shape) < 0.02] = 1e5 * GAIN[0]
    data *= np.random.default_rng(1).uniform(0.999, 1.001, data.shape)  # So that none saturate.
    with pytest.warns(mrt.SamplingWarning, match="zingers"):
        read(data)


@settings(seeded, max_examples=10)
@given(st.sampled_from([-1, 20]), st.sampled_from([300, 1e6]), st.floats(0, 0.4), st.floats(0, 6))
def test_pores_wires_and_noise_are_no_zingers(read, density, beam, radius, turn):
    speck = mrt.phantoms.disc(0.03).shifted((radius * np.cos(turn), radius * np.sin(turn)))
    lines = LINES + density * speck.radon(
        np.radians(DEGREES)[:, None], (np.arange(96) - CENTRE) / 40
    )
    assert read(counts(lines, beam), counts(AIR, beam)).values.shape == (120, 96, 2)


@pytest.mark.parametrize("lost", [np.s_[40, :, 50:], np.s_[0, :, :40], np.s_[70:72, 0, 20:70]])
def test_a_torn_frame_is_mended_from_the_views_beside_it(read, lost):
    data = counts(LINES, 1e6)
    data[lost] = data[:, :, 45] = 0
    assert error(read(data, counts(AIR, 1e6))) < 0.012


def test_a_row_that_is_dead_throughout_is_warned_of(read):
    data, flat, dark = (np.tile(counts(*of), (1, 8, 1)) for of in ([LINES], [AIR], [AIR, 0]))
    data[:, 1] = 0
    with pytest.warns(mrt.SamplingWarning, match="1 of the detector's rows"):
        assert not read(data, flat, dark).values[..., 1].any()


def test_an_infinite_count_with_no_flats_is_one_dead_reading(tmp_path):
    data = 1000 * np.exp(-LINES)
    data[3, 40] = np.inf
    np.save(tmp_path / "a.npy", data)
    scan = read_scan(tmp_path / "a.npy", angles=DEGREES)
    assert np.argwhere(scan.dead).tolist() == [[3, 40]]
    assert np.allclose(scan.values, LINES, atol=0.02)


@pytest.mark.parametrize("pixels", [[30], [20, 58], np.s_[24:30], np.s_[:]])
def test_rings_are_warned_of_with_the_harm_that_they_do(read, pixels):
    data, gain = counts(LINES), np.ones(96)
    gain[pixels] = np.random.default_rng(0).normal(1, 0.03, 96) if pixels == np.s_[:] else 0.8
    with pytest.warns(mrt.RingWarning) as caught:
        harm = relative_error(fbp(read(data * gain)), fbp(read(data)))
    told = float(re.search(r"(\d+)%", str(caught[0].message))[1]) / 100
    assert harm / 2 < told < 2 * harm


@settings(seeded, max_examples=8)
@given(st.floats(0.03, 1), st.floats(0.03, 0.3), st.floats(0, 0.02), st.sampled_from([1e3, 1e6]))
def test_tubes_and_wires_on_the_axis_are_no_rings(read, radius, wall, shift, beam):
    tube = mrt.phantoms.disc(radius) - mrt.phantoms.disc(max(radius - wall, 1e-3))
    lines = 2 * tube.shifted((shift, 0)).radon(np.radians(DEGREES)[:, None], OFFSETS)
    assert error(read(counts(lines, beam), counts(AIR, beam), air=0), lines) < 0.1


@pytest.mark.parametrize(
    ("place", "floor"), [((0.2, 0.1), None), ((0, 0), None), ((0.2, 0.1), 0), ((0.2, 0.1), 1)]
)
def test_rays_that_no_beam_came_through_are_warned_of(read, place, floor):
    metal = 200 * mrt.phantoms.disc(0.1).shifted(place)
    lines = LINES + metal.radon(np.radians(DEGREES)[:, None], OFFSETS)
    arrays = [counts(lines)]
    if floor is not None:  # A counter with no dark level, whose zeros may have been raised.
        beam = np.tile(2e4 * GAIN, (1, 2, 1))
        photons = np.random.default_rng(0).poisson(beam * np.exp(-lines)[:, None])
        arrays = [np.maximum(photons, floor), beam, 0]
    with pytest.warns(mrt.SamplingWarning) as caught:
        read(*arrays)
    assert mrt.StarvationWarning in [one.category for one in caught]


def test_dropouts_and_dead_columns_are_no_starved_rays(read):
    data = counts(LINES)
    data[np.random.default_rng(0).random(data.shape) < 0.04] = data[:, :, 30:32] = 0
    assert error(read(data)) < 0.02


@pytest.mark.parametrize(("name", "beam"), [("data_bright", 2e4), ("offset", 0)])
def test_fields_that_lie_unused_in_the_file_are_warned_of(tmp_path, name, beam):
    arrays = {"data": counts(LINES), "theta": DEGREES, name: counts(AIR, beam) + 100}
    path = write_hdf5(tmp_path / "a.h5", {f"exchange/{key}": a for key, a in arrays.items()})
    role, other = ("flat", "dark") if beam else ("dark", "flat")
    given = {other: 100 if beam else counts(AIR), "centre": CENTRE}
    with pytest.warns(mrt.SamplingWarning) as caught:
        read_scan(path, **given)
    assert caught[0].category is mrt.UnusedFieldsWarning
    assert f"no {role} field, but 'exchange/{name}'" in str(caught[0].message)
    assert error(read_scan(path, **given, **{role: name})) < 0.02


def test_a_list_of_positions_is_no_unused_field(tmp_path):
    arrays = {"data": 300 * np.exp(-LINES), "theta": DEGREES, "position": np.arange(96.0)}
    assert np.allclose(read_scan(write_hdf5(tmp_path / "a.h5", arrays)).values, LINES)


@pytest.mark.parametrize(("rows", "fall"), [(None, 0.03), ((37, 40), 0)])
def test_the_centre_and_the_air_level_come_from_rows_that_see_the_object(rows, fall):
    profile = fall * np.linspace(-0.8, 1.2, 96) ** 2
    drift = np.linspace(0, fall, 60)[:, None, None] * np.linspace(1, 1.1, 96)
    lines = LINES[::2, None] * (np.arange(40) > 36)[:, None] + profile + drift
    data = np.random.default_rng(0).poisson(2e4 * np.exp(-lines))
    scan = read_scan(data, angles=DEGREES[::2], axes="angle,row,pixel", rows=rows)
    assert scan.centre == pytest.approx(CENTRE, abs=0.3)
    assert relative_error(scan.values[..., -1], LINES[::2]) < 0.06


def test_with_every_correction_off_the_values_are_the_bare_logarithm(read):
    theta = np.r_[DEGREES, DEGREES[:2]]
    data = counts(sinogram(theta) + np.linspace(0.02, 0.1, 122)[:, None], 1e6)
    flat, dark = counts(np.add.outer([0, 0, 0, 0.1, 0.1, 0.1, 9], AIR[0]), 1e6), counts(AIR, 0)
    data[50], data[:, :, 45], flat[0, :, 20], dark[0, :, 70] = 2000, 5e5, 3e6, 900
    bare = -np.log((data - dark.mean(axis=0)) / (flat.mean(axis=0) - dark.mean(axis=0)))
    with pytest.warns(mrt.SamplingWarning):
        scan = read(data, flat, dark, theta, disable="all")
    assert np.allclose(scan.values, bare[:120].swapaxes(1, 2))
    assert error(read(data, flat, dark, theta)) < 0.02
    with pytest.raises(ValueError, match="unknown `disable` 'rings'"):
        read(data, disable=["air", "rings"])
