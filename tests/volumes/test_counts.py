"""Folded counts, from file to file. The truth is what the same scan gives when it is not folded."""

import h5py
import numpy as np
import pytest
import tifffile

import odl_mrt as mrt
from odl_mrt.cli import main
from odl_mrt.io import AmbiguousFileError
from odl_mrt.volumes import unfold_file
from tests.io.scans import (
    CENTRE,
    DEGREES,
    PIXELS,
    SPACING,
    fold_file,
    read_scan,
    reconstruct_file,
    write_hdf5,
)
from tests.support import relative_error

THRESHOLD = 4000.0
BLOB = mrt.phantoms.Gaussian(0.2)
PHANTOM = 2 * BLOB.shifted((0.2, -0.1)) + BLOB.shifted((-0.25, 0.15))
OFFSETS = (np.arange(PIXELS) - CENTRE) * SPACING
#: (angle, row, pixel)
LINES = PHANTOM.radon(np.radians(DEGREES)[:, None], OFFSETS)[:, None] * np.c_[[1, 0.8, 0.5]]


def exposures(lines=LINES, fading=0.0):
    """Return counts, flats and darks. The beam's profile spans more than a period, both ways."""
    rng = np.random.default_rng(0)
    beam = np.c_[[27e3, 30e3, 33e3]] - 6e3 * OFFSETS**2 + rng.normal(0, 400, lines.shape[1:])
    dark = rng.uniform(90, 110, beam.shape)

    def frames(part):
        return (dark + rng.poisson(beam * part + 4)).astype("float32")

    strength = 1 - fading * np.linspace(0, 1, len(lines))[:, None, None]
    return {
        "data": frames(strength * np.exp(-lines)),
        "data_white": frames(strength[[0, 0, 0, -1, -1, -1]]),
        "data_dark": frames(np.zeros((4, 1, 1))),
    }


def exchange(path, arrays, **changed):
    arrays = {"theta": DEGREES} | arrays | changed
    return write_hdf5(path, {f"exchange/{name}": values for name, values in arrays.items()})


def centred(counts):
    return mrt.fold(counts, THRESHOLD)


def unsigned(counts):
    return counts % (2 * THRESHOLD)


def image(source, **options):
    target = source.with_name("image.npy")
    assert reconstruct_file(source, target, overwrite=True, **options).reliable
    return np.load(target)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_fold_stores_the_raw_counts_and_unfold_gives_them_back(tmp_path):
    arrays = exposures(fading=0.05)
    raw, folded = exchange(tmp_path / "raw.h5", arrays), tmp_path / "f.h5"
    threshold = fold_file(raw, folded, compression=4, counts=True, slab_rows=2).threshold
    assert threshold == pytest.approx(arrays["data"].max() / 8)
    scan = read_scan(folded)
    assert np.abs(scan.values).max() <= threshold
    assert np.abs(mrt.fold(scan.values - arrays["data"].swapaxes(1, 2), threshold)).max() < 0.1
    assert scan.flat.ndim == 3

    unfold_file(folded, "counts.npy", slab_rows=2)
    assert np.allclose(np.load("counts.npy"), arrays["data"], atol=0.1)
    unfold_file(folded, "counts.h5")
    assert np.allclose(read_scan("counts.h5").values, read_scan(raw).values, atol=1e-5)
    assert relative_error(image(folded, rows="1:3", slab_rows=1), image(raw)[1:]) < 1e-4
    with pytest.raises(ValueError, match="not folded"):
        unfold_file("counts.h5", "again.h5")


@pytest.mark.filterwarnings("error::odl_mrt.SamplingWarning")
def test_a_file_with_flats_needs_only_the_threshold(tmp_path):
    arrays = exposures(LINES + 0.02)  # A slight mismatch of the flats, to be levelled.
    expected = image(raw := exchange(tmp_path / "raw.h5", arrays))
    folded = exchange(tmp_path / "f.h5", arrays, data=unsigned(arrays["data"]))
    assert relative_error(image(folded, threshold=THRESHOLD, slab_rows=2), expected) < 1e-4
    unfold_file(folded, "counts.h5", threshold=THRESHOLD)
    assert np.allclose(read_scan("counts.h5").values, read_scan(raw).values, atol=1e-5)


def test_flats_are_interpolated_by_their_angles(tmp_path):
    arrays = exposures(fading=0.3) | {"theta_white": np.repeat([0, 180], 3)}
    folded = exchange(tmp_path / "f.h5", arrays, data=centred(arrays["data"]))
    expected = image(exchange(tmp_path / "raw.h5", arrays))
    assert relative_error(image(folded, threshold=THRESHOLD), expected) < 1e-4


@pytest.mark.parametrize("fold", [centred, unsigned])
def test_folded_flats_need_the_rough_beam(tmp_path, fold):
    arrays = {name: frames + 5000 for name, frames in exposures().items()}  # The darks fold too.
    folded = exchange(tmp_path / "f.h5", {name: fold(frames) for name, frames in arrays.items()})
    given = {"threshold": THRESHOLD}
    with pytest.raises(AmbiguousFileError, match=r"folded too.*rough.*`beam`"):
        read_scan(folded, **given)
    expected = image(exchange(tmp_path / "raw.h5", arrays))
    assert relative_error(image(folded, beam=31e3, slab_rows=2, **given), expected) < 1e-4
    with pytest.warns(mrt.SamplingWarning, match="about as near"):
        read_scan(folded, beam=np.median(arrays["data_white"]) + 0.9 * THRESHOLD, **given)


@pytest.mark.parametrize(("fold", "shift"), [(centred, 5000), (unsigned, -104)])
def test_folded_darks_beside_unfolded_flats(tmp_path, fold, shift):
    arrays = {name: frames + shift for name, frames in exposures().items()}
    folded = exchange(tmp_path / "f.h5", {name: fold(frames) for name, frames in arrays.items()})
    scan = read_scan(folded, threshold=THRESHOLD, flat=arrays["data_white"])
    assert np.allclose(scan.dark.T, arrays["data_dark"].mean(axis=0), atol=0.01)


def test_pixels_with_no_beam_are_masked(tmp_path):
    arrays = exposures()
    arrays["data_white"][:, 1, 40] = 0
    arrays["data_white"][:, 2, 7] = np.nan
    raw = exchange(tmp_path / "raw.h5", arrays)
    fold_file(raw, tmp_path / "ours.h5", threshold=THRESHOLD, counts=True)
    theirs = exchange(tmp_path / "theirs.h5", arrays, data=centred(arrays["data"]))
    expected = image(raw)
    for folded in (tmp_path / "ours.h5", theirs):
        scan = read_scan(folded, threshold=THRESHOLD)
        assert np.argwhere(scan.dead.any(axis=0)).tolist() == [[7, 2], [40, 1]]
        assert np.all(scan.flat > scan.dark)
        assert relative_error(image(folded, threshold=THRESHOLD), expected) < 1e-4


def test_a_pixel_that_drops_out_is_masked_throughout(tmp_path):
    arrays = exposures()
    arrays["data"][10:25, 1, 30] = 0
    folded = exchange(tmp_path / "f.h5", arrays, data=unsigned(arrays["data"]))
    dead = read_scan(folded, threshold=THRESHOLD).dead
    assert dead.sum() == dead[:, 30, 1].sum() == len(DEGREES)


@pytest.mark.filterwarnings("ignore::odl_mrt.UnfoldingWarning")  # Of the view that is all dead.
@pytest.mark.filterwarnings("ignore::odl_mrt.RingWarning")  # The noise of a lone flat leaves rings.
def test_a_lost_frame_and_a_zinger_in_a_lone_flat_are_masked(tmp_path):
    arrays = exposures()
    arrays["data"][20] = arrays["data_dark"][0]
    arrays["data_white"] = arrays["data_white"][:1]
    arrays["data_white"][0, 1, 70] += 20e3
    folded = exchange(tmp_path / "f.h5", arrays, data=centred(arrays["data"]))
    expected = np.zeros(LINES.shape, bool)
    expected[20] = expected[:, 1, 70] = True
    assert np.array_equal(read_scan(folded, threshold=THRESHOLD).dead, expected.swapaxes(1, 2))
    direct = image(exchange(tmp_path / "raw.h5", arrays), centre=CENTRE, rows=1)
    reconstruct_file(folded, "mended.npy", threshold=THRESHOLD, centre=CENTRE, rows=1)
    assert relative_error(np.load("mended.npy"), direct) < 0.02


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_threshold_that_is_slightly_off_is_warned_of(tmp_path, factor):
    folded = exchange(tmp_path / "f.h5", arrays := exposures(), data=unsigned(arrays["data"]))
    with pytest.warns(mrt.SamplingWarning, match="does not fit a `threshold`"):
        read_scan(folded, threshold=factor * THRESHOLD)


@pytest.mark.parametrize(("flat", "kind"), [(3e4, "folded"), (1, None), (0, None)])
def test_folded_line_integrals_beside_flats(tmp_path, flat, kind):
    fields = {"data_white": np.full((2, 3, PIXELS), flat), "data_dark": np.zeros((2, 3, PIXELS))}
    folded = exchange(tmp_path / "f.h5", fields, data=mrt.fold(LINES, 0.3))
    unfold_file(folded, "lines.npy", threshold=0.3, kind=kind)
    assert np.allclose(np.load("lines.npy"), LINES)


def test_counts_with_no_flats_and_bare_files(tmp_path, capsys):
    counts = np.random.default_rng(0).poisson(3e4 * np.exp(-LINES[:, 0])).astype("uint16")
    tifffile.imwrite("raw.tif", counts)
    for command in (
        "reconstruct raw.tif direct.npy --angles 0:177",
        "fold raw.tif f.h5 --angles 0:177 --counts --compression 3",
        "reconstruct f.h5 stored.npy",
        "fold raw.tif f.tif --angles 0:177 --counts --threshold 4000",
        "reconstruct f.tif bare.npy --angles 0:177:60 --threshold 4000 --flat 30000",
        "info f.h5",
    ):
        assert main([*command.split(), "--disable", "check"]) == 0
    assert "folded counts, from" in capsys.readouterr().out
    assert relative_error(np.load("stored.npy"), np.load("direct.npy")) < 1e-6
    assert relative_error(np.load("bare.npy"), np.load("direct.npy")) < 0.01


@pytest.mark.filterwarnings("ignore::odl_mrt.SamplingWarning")
def test_ends_in_the_shade_are_anchored(tmp_path):
    arrays = {name: frames[..., 36:62] for name, frames in exposures().items()}
    raw = exchange(tmp_path / "raw.h5", arrays)
    fold_file(raw, "f.h5", threshold=THRESHOLD, counts=True, centre="middle")
    unfold_file("f.h5", "counts.npy")
    assert np.allclose(np.load("counts.npy"), arrays["data"], atol=0.1)


def test_a_changed_flat_is_not_resumed_from(tmp_path):
    arrays = exposures()
    folded = exchange(tmp_path / "f.h5", arrays, data=centred(arrays["data"]))
    options = {"threshold": THRESHOLD, "rows": (0, 2), "slab_rows": 1, "method": "differences"}

    def interrupt(stage, done, total):
        if done == total:
            raise KeyboardInterrupt

    for change, resumed in ((0, 2), (50, 0)):
        with pytest.raises(KeyboardInterrupt):
            unfold_file(folded, f"{change}.h5", progress=interrupt, **options)
        with h5py.File(folded, "r+") as file:
            file["exchange/data_white"][...] += change
        assert unfold_file(folded, f"{change}.h5", **options).resumed == resumed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fold lines.npy out.h5 --counts --compression 3", "needs a raw scan"),
        ("fold raw.h5 out.h5 --counts --compression 3 --bandwidth 1", "leave out --bandwidth"),
        ("reconstruct raw.h5 out.h5 --threshold 4000", "not folded at a --threshold"),
        ("reconstruct lines.npy out.h5 --threshold 4 --kind counts", "give --flat"),
        ("reconstruct rough.h5 out.h5 --threshold 300 --offset 300", "need no --offset"),
        ("reconstruct rough.h5 out.h5 --threshold 300 --beam 30000", "cannot be unfolded"),
    ],
)
def test_mistakes_are_named(tmp_path, capsys, command, message):
    np.save("lines.npy", LINES[:, 0])
    exchange("raw.h5", arrays := exposures())
    exchange("rough.h5", {name: mrt.fold(frames, 300) for name, frames in arrays.items()})
    assert main([*command.split(), "--angles", "0:177:60"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out.h5").exists()
