"""Arrays in a notebook and the commands take the same way to an image."""

import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt.cli import main
from odl_mrt.io import Scan, reconstruct_scan
from tests.io.scans import (
    CENTRE,
    DEGREES,
    SPACING,
    STACK,
    TRUTH,
    fold_file,
    read_scan,
    reconstruct_file,
    sinogram,
)
from tests.support import relative_error, square

BLOB = mrt.phantoms.Gaussian(0.2)
SMOOTH = 2 * BLOB.shifted((0.2, -0.1)) + BLOB.shifted((-0.25, 0.15))
WIDE = 0.3 * mrt.phantoms.disc(1.5) + SMOOTH
BEAM = np.random.default_rng(0).uniform(2.9e4, 3.1e4, (2, 1, 96)).repeat(2, axis=1)


def projections(phantom):
    return phantom.radon(np.radians(DEGREES)[:, None], (np.arange(96) - CENTRE) * SPACING)


@pytest.mark.filterwarnings("ignore::odl_mrt.TruncationWarning")
@pytest.mark.parametrize(("phantom", "threshold"), [(SMOOTH, None), (SMOOTH, 4000), (WIDE, None)])
def test_arrays_and_the_command_give_the_same_image(tmp_path, monkeypatch, phantom, threshold):
    monkeypatch.chdir(tmp_path)
    counts = 100 + (BEAM[0] - 100) * np.exp(-projections(phantom))[:, None]
    counts = counts % (2 * threshold) if threshold else counts
    np.savez("a.npz", data=counts, flat=BEAM[0], dark=100, theta=DEGREES, spacing=SPACING)
    line = "reconstruct a.npz a.npy --axes angle,row,pixel --size 80 --slab-rows 1 --disable check"
    assert main(line.split() + ["--threshold", str(threshold)] * bool(threshold)) == 0

    options = {"angles": DEGREES, "spacing": SPACING, "axes": "angle,row,pixel"}
    scan = read_scan(counts, flat=BEAM[0], dark=100, threshold=threshold, **options)
    image = reconstruct_scan(scan, size=80, disable="check").data
    assert relative_error(image, np.moveaxis(np.load("a.npy"), 0, -1)) < 1e-4
    inside = np.hypot(*square(80).meshgrid) < 1
    assert relative_error(image[inside, 0], phantom.sample(square(80)).data[inside]) < 0.05
    if threshold:
        unfolded = mrt.unfold(scan).values.swapaxes(1, 2)
        assert np.allclose(unfolded, 100 + (BEAM[0] - 100) * np.exp(-projections(phantom))[:, None])
    elif phantom is WIDE:
        values, geometry = mrt.preprocessing.pad_truncated(scan.values, scan.geometry)
        by_steps = mrt.FilteredBackProjection(mrt.ray_transform(scan.image_space(80), geometry))
        assert relative_error(by_steps(values), image) < 1e-6
        assert relative_error(reconstruct_scan(scan, size=80, disable="all"), image) > 0.1


def test_unfold_takes_what_a_scan_knows_and_an_argument_overrides_it():
    signal = 7 + 3 * np.sinc(np.arange(-300, 300) / 30)
    readings, dead = mrt.fold(signal, 0.5), np.arange(600) == 200
    scan = Scan(np.where(dead, 0, readings), spacing=1, threshold=0.5, dead=dead, anchor=7)
    assert np.allclose(mrt.unfold(scan).values[~dead], signal[~dead])
    assert np.allclose(mrt.unfold(scan, anchor=9).values[~dead], signal[~dead] + 2)
    with pytest.raises(ValueError, match="not folded"):
        mrt.unfold(Scan(signal))


def test_elements_lists_and_masked_arrays_are_read():
    options = {"angles": DEGREES, "centre": CENTRE}
    element = mrt.sinogram_space(mrt.parallel_geometry(60, 1, 48, 47)).element(TRUTH)
    for values in (element, TRUTH.tolist()):
        assert np.array_equal(read_scan(values, **options).values, TRUTH)
    mask = np.arange(TRUTH.size).reshape(TRUTH.shape) == 1000
    assert np.array_equal(read_scan(np.ma.array(TRUTH, mask=mask), **options).dead, mask)
    file = pickle.loads(pickle.dumps(mrt.io.open_scan(TRUTH, **options)))
    assert not np.shares_memory(file.read().values, TRUTH)
    with pytest.raises(TypeError, match="real numbers"):
        read_scan(Scan(TRUTH))


def test_slabs_of_another_array_are_not_resumed_from(tmp_path):
    def interrupt(stage, done, total):
        if done:
            raise KeyboardInterrupt

    options = {"angles": DEGREES, "centre": CENTRE, "size": 8}
    with pytest.raises(KeyboardInterrupt):
        reconstruct_file(TRUTH, tmp_path / "a.npy", progress=interrupt, **options)
    assert not reconstruct_file(2 * TRUTH, tmp_path / "a.npy", **options).resumed


def test_the_check_takes_the_rows_that_were_asked_for(tmp_path):
    degrees = 2 * DEGREES[::4]
    stack = np.stack([sinogram(degrees, CENTRE + 4 * (row < 10)) for row in range(30)], axis=1)
    options = {"angles": degrees, "axes": "angle,row,pixel", "size": 8, "rows": (0, 10)}
    with pytest.warns(mrt.GeometryWarning, match=r"at pixel 48\.3, not 44\.3"):
        reconstruct_file(stack, tmp_path / "a.npy", disable=None, **options)


def test_a_scan_that_was_made_by_hand_is_checked():
    with pytest.warns(mrt.GeometryWarning, match=r"at pixel 44\.\d, not 47"):
        reconstruct_scan(Scan(TRUTH[::4], mrt.parallel_geometry(15, 1, 48, 47)), size=8)


@pytest.mark.filterwarnings("ignore::odl_mrt.UnfoldingWarning")
@pytest.mark.parametrize("view", [0, 25])
def test_a_doubted_view_costs_neither_the_centre_nor_the_air_level(view):
    lines = projections(SMOOTH) + 0.05
    lines[view, 50:] += np.random.default_rng(0).normal(0, 0.4, 46)
    scan = read_scan(mrt.fold(lines, 0.25), angles=DEGREES, spacing=SPACING, threshold=0.25)
    options = {"size": 80, "method": "differences", "disable": "check"}
    with pytest.warns(mrt.UnfoldingWarning):
        image = reconstruct_scan(scan, **options).data
    geometry = read_scan(TRUTH, angles=DEGREES, spacing=SPACING, centre=CENTRE).geometry
    known = Scan(mrt.unfold(scan, method="differences").values - 0.05, geometry)
    assert relative_error(image, reconstruct_scan(known, size=80, disable="all")) < 0.1


@pytest.mark.filterwarnings("ignore::odl_mrt.TruncationWarning", "error::odl_mrt.GeometryWarning")
@pytest.mark.parametrize("case", ["padding", "check", "air", "stored"])
def test_the_options_of_reading_hold_for_the_image(tmp_path, case):
    options = {"angles": DEGREES, "spacing": SPACING, "centre": CENTRE + 4 * (case == "check")}
    source = projections(WIDE if case == "padding" else SMOOTH)
    options["kind"] = "line-integrals" if case == "padding" else None
    if case in ("air", "stored"):
        source, options = mrt.fold(source + 0.1, 0.3), options | {"threshold": 0.3, "air": 0}
    if case == "stored":
        mrt.io.write_scan(tmp_path / "a.h5", read_scan(source, **options))
        source, options = tmp_path / "a.h5", {}
    options["disable"] = ["check", "padding"][: 1 + (case == "padding")]
    reconstruct_file(source, tmp_path / "a.npy", size=24, **options)
    scan, written = read_scan(source, **options), np.load(tmp_path / "a.npy")
    assert relative_error(reconstruct_scan(scan, size=24).data, written) < 1e-4
    if case == "padding":
        assert relative_error(reconstruct_scan(scan, size=24, disable="check").data, written) > 0.01


def test_a_scan_that_was_pickled_with_fewer_attributes_has_its_image():
    scan = read_scan(TRUTH, angles=DEGREES, centre=CENTRE)
    image = reconstruct_scan(scan, size=8)
    for name in ("air", "disable", "unread_rows"):
        del vars(scan)[name]
    assert reconstruct_scan(pickle.loads(pickle.dumps(scan)), size=8, disable="check") == image


def cone_of_a_rod():
    """Return the projections of an upright rod of density 1, and the options to read them."""
    u, v = np.arange(32) - 15.5, np.arange(24)[:, None] - 11.5
    chords = 2 * np.sqrt(np.maximum(12**2 - (50 * u) ** 2 / (50**2 + u**2), 0))
    values = np.tile(chords * np.sqrt(1 + v**2 / (50**2 + u**2)), (30, 1, 1))
    lengths = {"spacing": 1, "source_to_axis": 50, "source_to_detector": 50}
    return values, {"angles": "0:348", "axes": "angle,row,pixel", "centre": 15.5, **lengths}


@pytest.mark.filterwarnings("ignore:the shadow of every slice")  # The top rows of the detector.
@pytest.mark.parametrize("rows", [(11, 13), (4, 24), (18, 21), (0, 1)])
def test_some_rows_of_a_cone_are_refused_with_the_way_to_the_right_slices(tmp_path, rows):
    values, options = cone_of_a_rod()
    with pytest.raises(ValueError, match="rows that were not read") as caught:
        reconstruct_scan(read_scan(values, rows=rows, **options))
    needed, slices = re.findall(r"\d+:\d+", str(caught.value))
    image = reconstruct_scan(read_scan(values, rows=needed, **options), slices=slices).data
    reconstruct_file(values, tmp_path / "a.npy", rows=rows, **options)
    seen = np.hypot(*square(32).meshgrid) < 0.9
    written = np.load(tmp_path / "a.npy").reshape(-1, 32, 32)
    assert relative_error(image[seen].T, written[:, seen]) < 1e-4
    if rows == (11, 13):
        assert np.allclose(image[12:20, 12:20], 1, atol=0.02)


@pytest.mark.parametrize("route", ["write_scan", "fold_file", "read"])
def test_a_band_of_a_cone_stays_known_as_one(tmp_path, route):
    (values, options), path = cone_of_a_rod(), tmp_path / "a.h5"
    if route == "fold_file":
        fold_file(values, path, rows=(4, 22), threshold=99, **options)
    elif route == "read":
        mrt.io.write_scan(path, mrt.io.open_scan(values, rows=(2, 22), **options).read((2, 20)))
    else:
        mrt.io.write_scan(path, read_scan(values, rows=(4, 22), **options))
    assert read_scan(path, rows=(1, 17)).unread_rows == (5, 3)
    with pytest.raises(ValueError, match="read `rows` 0:24 "):
        reconstruct_scan(read_scan(path))
    if route == "write_scan":
        with pytest.warns(mrt.SamplingWarning, match="only some rows of a cone"):
            reconstruct_file(path, tmp_path / "a.npy", size=32)
        with warnings.catch_warnings(action="error", category=mrt.SamplingWarning):
            reconstruct_file(path, tmp_path / "b.npy", rows=(6, 10))


def test_a_band_of_a_cone_is_neither_unchecked_nor_wrong_in_silence():
    values, options = cone_of_a_rod()
    with pytest.warns(mrt.GeometryWarning, match="not checked"):
        band = mrt.io.read_scan(values, rows=(18, 21), **options)
    with pytest.warns(mrt.SamplingWarning, match="every slice"):
        reconstruct_scan(Scan(band.values, band.geometry), disable="check")


def test_some_slices_of_a_parallel_beam_lie_where_they_do_in_the_whole():
    scan = read_scan(STACK, angles=DEGREES, centre=CENTRE, axes="angle,row,pixel")
    whole, part = reconstruct_scan(scan, size=8), reconstruct_scan(scan, size=8, slices=(1, 3))
    assert np.allclose(part.data, whole.data[..., 1:])
    assert np.allclose(part.space.grid.coord_vectors[2], whole.space.grid.coord_vectors[2][1:])


@pytest.mark.filterwarnings("ignore::odl_mrt.TruncationWarning")  # Of air that is left in.
@pytest.mark.parametrize(
    ("given", "left"),
    [({}, 0), ({"air": 0.06}, 0.04), ({"air": (0, 5)}, 0), ({"disable": "air,check"}, 0.1)],
)
def test_an_air_level_that_is_still_to_be_subtracted_is_stored(tmp_path, given, left):
    options = {"angles": DEGREES, "spacing": SPACING, "centre": CENTRE, "threshold": 0.3}
    scan = read_scan(mrt.fold(projections(SMOOTH) + 0.1, 0.3), **options, **given)
    mrt.io.write_scan(tmp_path / "f.h5", scan)
    mrt.volumes.unfold_file(tmp_path / "f.h5", tmp_path / "u.h5")
    unfolded = read_scan(tmp_path / "u.h5")
    assert np.allclose(unfolded.values, projections(SMOOTH) + left, atol=1e-3)
    mrt.io.write_scan(tmp_path / "again.h5", replace(unfolded, air=0.5))  # Only for folded data.
    assert np.array_equal(read_scan(tmp_path / "again.h5").values, unfolded.values)
    images = [reconstruct_scan(one, size=8) for one in (scan, read_scan(tmp_path / "f.h5"))]
    assert relative_error(*images) < 1e-9
    assert read_scan(tmp_path / "f.h5", air=0.02).air == 0.02


def test_a_wrong_centre_draws_no_warning_of_rings(tmp_path):
    tube = mrt.phantoms.disc(0.9) - mrt.phantoms.disc(0.8)
    lines, options = projections(tube)[::2], {"angles": DEGREES[::2], "centre": CENTRE + 4}
    with pytest.warns(mrt.RingWarning):
        scan = read_scan(lines, **options)
    for call in (
        lambda: mrt.io.read_scan(lines, **options),
        lambda: reconstruct_scan(scan, size=8, disable=()),
        lambda: reconstruct_file(lines, tmp_path / "a.npy", size=8, disable=None, **options),
    ):
        with pytest.warns(mrt.SamplingWarning) as caught:
            call()
        assert [one.category for one in caught] == [mrt.GeometryWarning]
