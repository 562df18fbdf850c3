"""Corrections, angles and the centre."""

import numpy as np
import odl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.io import AmbiguousFileError, Scan, download_walnut, find_centre
from tests.io.scans import (
    CENTRE,
    DEGREES,
    PHANTOM,
    SPACING,
    TRUTH,
    detector,
    fan_geometry,
    read_scan,
    sinogram,
)
from tests.support import seeded


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(values, **options):
        np.save(path := tmp_path_factory.mktemp("scan") / "a.npy", values)
        return read_scan(path, **{"angles": DEGREES, **options})

    return read


def noisy(values, deviation=0.003):
    return values + np.random.default_rng(0).normal(0, deviation, values.shape)


def test_counts_with_no_flat_are_levelled_view_by_view(read):
    beam = np.random.default_rng(0).uniform(980, 1020, (len(DEGREES), 1))
    assert np.allclose(read(beam * np.exp(-TRUTH)).values, TRUTH)
    assert np.allclose(read(7 + beam * np.exp(-TRUTH), dark=7, air=(0, 3)).values, TRUTH)


def test_flat_and_dark_are_arrays_files_or_numbers(read, tmp_path):
    gain = np.linspace(900, 1100, TRUTH.shape[1])
    np.save(tmp_path / "flats.npy", np.stack([gain + 4, gain + 6], axis=1))
    counts = 5 + gain * np.exp(-TRUTH)
    assert np.allclose(read(counts, flat=gain + 5, dark=5).values, TRUTH)
    assert np.allclose(read(counts.T, flat=tmp_path / "flats.npy", dark="5").values, TRUTH)
    with pytest.raises(ValueError, match=r"`flat` has \(rows, pixels\) = \(1, 95\)"):
        read(counts, flat=gain[1:])


def test_air_level_is_subtracted_unless_told_otherwise(read):
    assert np.allclose(read(TRUTH + 0.03).values, TRUTH)
    assert np.array_equal(read(TRUTH + 0.03, air=0).values, TRUTH + 0.03)


def test_object_wider_than_the_detector_is_not_taken_for_air(read):
    inner = TRUTH[:, 30:62]
    with pytest.warns(mrt.SamplingWarning, match="do not fall to zero"):
        assert np.array_equal(read(inner, kind="line-integrals", centre=14).values, inner)
    with pytest.raises(AmbiguousFileError, match="`flat`"):
        read(np.exp(-inner), kind="counts")


INSIDE_TUBE = np.ones((60, 1)) * (1 + np.linspace(-1, 1, 96) ** 2)


@pytest.mark.parametrize("values", [1 + TRUTH[:, :46], INSIDE_TUBE, np.exp(-INSIDE_TUBE)])
def test_values_that_could_be_either_kind_are_not_guessed_at(read, values):
    with pytest.raises(AmbiguousFileError, match="`kind`"):
        read(values)


@pytest.mark.parametrize("compression", [1.2, 3, 10, 100])
@pytest.mark.parametrize("shifted", [False, True])
def test_folded_values_are_never_taken_for_line_integrals(read, compression, shifted):
    threshold = TRUTH.max() / (2 * compression)
    folded = np.mod(TRUTH, 2 * threshold) if shifted else mrt.fold(TRUTH, threshold)
    with pytest.raises(AmbiguousFileError, match="`threshold`"):
        read(folded)
    scan = read(folded, threshold=threshold)
    assert np.array_equal(scan.values, folded)
    assert scan.folded
    assert scan.centre is None


def test_dead_pixels_are_masked_filled_and_reported(read):
    counts = 1000 * np.exp(-noisy(TRUTH))
    counts[:, 40], counts[::5, 50], counts[7, 45], counts[20] = 777, 0, np.nan, 0
    scan = read(counts, dead=[60])
    expected = np.zeros(TRUTH.shape, bool)
    expected[:, [40, 50, 60]] = expected[7, 45] = expected[20] = True
    assert np.array_equal(scan.dead, expected)
    assert np.sqrt(np.mean((scan.values - TRUTH)[expected] ** 2)) < 0.05 * TRUTH.max()
    assert f"Masked {expected.sum()} of {expected.size}" in scan.notes[-1]
    assert read(TRUTH).dead is None


@settings(seeded, max_examples=12)
@given(st.permutations(range(60)), st.booleans(), st.integers(-180, 359))
def test_views_come_back_in_order(read, order, in_degrees, start):
    degrees = start + DEGREES
    stored = np.mod(degrees[order], 360)  # As a stage's encoder counts.
    angles = stored if in_degrees else np.radians(stored)
    scan = read(sinogram(degrees[order]), angles=angles, spacing=SPACING, centre=CENTRE)
    assert np.array_equal(scan.values, sinogram(degrees))
    assert np.allclose(PHANTOM.sinogram(scan.geometry).data, scan.values, atol=1e-6)


def test_repeated_last_view_is_dropped_and_one_that_is_not_is_noticed(read):
    assert len(read(sinogram(np.arange(0, 361, 4)), angles="0:360").values) == 90
    with pytest.warns(mrt.SamplingWarning, match="does not repeat"):
        read(sinogram(np.arange(0, 360, 4)), angles="0:360", centre=CENTRE)


@pytest.mark.parametrize("angles", [DEGREES / 6, np.arange(60) * np.pi * (np.sqrt(5) - 1) / 2])
def test_angles_of_unclear_unit_are_not_guessed_at(read, angles):
    with pytest.raises(AmbiguousFileError, match="`angle_unit`"):
        read(TRUTH, angles=angles)
    scan = read(TRUTH, angles=angles, angle_unit="degrees", centre="middle")
    assert np.allclose(scan.geometry.angles, np.radians(angles))


def test_axes_that_nothing_tells_apart_are_not_guessed_at(read):
    with pytest.raises(AmbiguousFileError, match="`axes`"):
        read(noisy(np.zeros((60, 60))))


@settings(seeded, max_examples=12)
@given(st.floats(36, 58), st.sampled_from([180, 183, 270, 360]))
def test_centre_in_parallel_beam(read, centre, arc):
    degrees = np.arange(0, arc, 1.5)
    found = read(noisy(sinogram(degrees, centre)), angles=degrees).centre
    assert found == pytest.approx(centre, abs=0.2)


@settings(seeded, max_examples=8)
@given(st.floats(38, 56), st.sampled_from([220, 360]))
def test_centre_in_fan_beam(centre, arc):
    degrees = np.arange(0, arc, 2.0)
    values = noisy(PHANTOM.sinogram(fan_geometry(degrees, centre)).data)
    assert find_centre(Scan(values, fan_geometry(degrees))) == pytest.approx(centre, abs=0.2)


@settings(seeded, max_examples=5)
@given(st.floats(38, 56), st.sampled_from([171, 175, 178]), st.integers(0, 179))
def test_centre_a_little_short_of_half_a_turn(centre, arc, start):
    degrees = start + np.arange(0, arc + 0.1, 0.5)
    geometry = tomo.Parallel2dGeometry(odl.nonuniform_partition(np.radians(degrees)), detector())
    found = find_centre(Scan(noisy(sinogram(degrees, centre)), geometry))
    assert found == pytest.approx(centre, abs=0.3)


@settings(seeded, max_examples=8)
@given(st.floats(4, 20), st.booleans(), st.booleans())
def test_centre_of_a_half_acquisition(overlap, at_far_end, in_fan):
    centre, degrees = 95 - overlap if at_far_end else overlap, np.arange(0, 360, 2.0)
    if in_fan:
        geometry, values = (
            fan_geometry(degrees),
            PHANTOM.sinogram(fan_geometry(degrees, centre)).data,
        )
    else:
        geometry, values = (
            mrt.parallel_geometry(180, 1, 48, 47, full_turn=True),
            sinogram(degrees, centre),
        )
    assert find_centre(Scan(noisy(values), geometry)) == pytest.approx(centre, abs=0.2)


def test_centre_is_not_made_up(read):
    with pytest.raises(AmbiguousFileError, match=r"no ray has an opposite.*`centre`"):
        read(TRUTH[:40], angles=DEGREES[:40])
    with pytest.raises(AmbiguousFileError, match=r"do not agree.*`centre`"):
        read(noisy(0 * TRUTH), kind="line-integrals")
    with pytest.raises(ValueError, match="unfolded"):
        find_centre(read(mrt.fold(TRUTH, 0.1), threshold=0.1))


@pytest.mark.parametrize(("centre", "disable"), [(CENTRE, None), (20, "check")])
def test_fan_that_turns_the_other_way_is_noticed(read, centre, disable):
    values = PHANTOM.sinogram(fan_geometry(degrees := 2 * DEGREES[::2], centre)).data
    fan = {"spacing": 1.5 * SPACING, "source_to_axis": 4, "source_to_detector": 6}
    with pytest.warns(mrt.GeometryWarning, match="other way"):
        read(values, angles=-degrees, kind="line-integrals", disable=disable, **fan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": None}, "`angles`"),
        ({"angles": "0:177:59"}, "59 `angles`"),
        ({"angles": "0:x"}, "FIRST:LAST"),
        ({"angles": 60}, "FIRST:LAST"),
        ({"axes": "angle,angle"}, "`axes`"),
        ({"source_to_axis": 4}, "`source_to_detector`"),
        ({"source_to_axis": 4, "source_to_detector": 2, "spacing": 1}, "from the source"),
        ({"centre": 96}, "off the detector"),
        ({"rows": "0:2"}, "`rows`"),
        ({"dead": "3,96"}, "`dead`"),
        ({"threshold": 1, "bandwidth": 4}, "Nyquist"),
        ({"threshold": 1, "flat": 5, "kind": "folded"}, "raw counts"),
        ({"threshold": 1, "dark": 5}, "raw counts"),
        ({"beam": 5}, "`beam` is for folded counts"),
        ({"kind": "line-integrals", "flat": 5}, "raw counts"),
        ({"center": 40}, "no option `center`"),
    ],
)
def test_mistaken_options_are_named(read, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(TRUTH, **options)


@pytest.fixture
def walnut_cache(tmp_path, monkeypatch):
    """Return the file in which ODL looks for the walnut, with downloading switched off."""

    def offline(url):
        raise OSError("no network")

    monkeypatch.setenv("ODL_HOME", str(tmp_path))
    monkeypatch.setattr("odl.contrib.datasets.util.urlopen", offline)
    (tmp_path / "datasets" / "ct_fips").mkdir(parents=True)
    return tmp_path / "datasets" / "ct_fips" / "walnut.mat"


def test_walnut_comes_through_odl(walnut_cache):
    profile = np.sqrt(np.maximum(1 - np.linspace(-1.4, 1.6, 2296) ** 2, 0))
    counts = np.repeat(np.rint(60000 * np.exp(-profile))[:, None], 1200, axis=1)
    counts[1000, 5] = 0
    scipy.io.savemat(walnut_cache, {"sinogram1200": counts.astype(np.uint16)})
    scan = download_walnut()
    assert np.abs(scan.values - profile[::-1]).max() < 1e-4
    assert (scan.geometry.src_radius, scan.dead.sum()) == (110, 1)


def test_walnut_says_what_to_do_when_it_cannot_be_had(walnut_cache):
    with pytest.raises(OSError, match="check the connection"):
        download_walnut()
    walnut_cache.write_bytes(b"")
    with pytest.raises(OSError, match=r"delete .*walnut\.mat"):
        download_walnut()


def test_angles_and_flats_come_from_text_files(read, tmp_path):
    beam = np.linspace(900, 1100, TRUTH.shape[1])
    np.savetxt(angles := tmp_path / "angles.txt", DEGREES)
    np.savetxt(flat := tmp_path / "flat.csv", [beam - 1, beam + 1], delimiter=",")
    scan = read(beam * np.exp(-TRUTH), angles=angles, flat=flat)
    assert np.allclose(scan.geometry.angles, np.radians(DEGREES))
    assert np.allclose(scan.values, TRUTH)


def test_a_half_turn_that_ends_a_step_early_is_pointed_out(read):
    with pytest.warns(mrt.SamplingWarning, match="if they are 3 apart"):
        read(TRUTH, angles="0:180")
    assert read(sinogram(np.arange(0, 181, 3)), angles="0:180").centre == pytest.approx(
        CENTRE, 0.01
    )


def test_a_log_of_angles_one_degree_apart(tmp_path):
    degrees = np.arange(180)
    np.save(path := tmp_path / "a.npy", sinogram(degrees))
    scan = read_scan(path, angles=np.c_[degrees, degrees])
    assert np.allclose(scan.geometry.angles, np.radians(degrees))
    with pytest.raises(AmbiguousFileError, match="both columns"):
        read_scan(path, angles=np.c_[degrees + 1, degrees])
