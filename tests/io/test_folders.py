"""Which files of a folder are read, and in what order."""

import numpy as np
import pytest
import tifffile

import odl_mrt as mrt
from odl_mrt.io import AmbiguousFileError
from tests.io.scans import CENTRE, DEGREES, assert_is_stack, raw_frames, read_scan, sinogram

pytestmark = pytest.mark.filterwarnings("error")

EVEN = np.arange(0, 180, 15.0)
SIGNED = np.arange(-90, 90, 7.5)
GOLDEN = np.arange(13) * 111.2461 % 180
OUTWARDS = SIGNED[np.argsort(np.abs(SIGNED), kind="stable")]


def write(folder, form, frames, degrees=None):
    for index, frame in enumerate(frames):
        angle = None if degrees is None else degrees[index]
        name = form.format(i=index, a=angle, back=99 - index, noise=index * 37 % 101)
        tifffile.imwrite(folder / f"{name}.tif", frame, photometric="minisblack")


def views(folder, form, degrees):
    write(folder, form, sinogram(degrees)[:, None].repeat(2, axis=1), degrees)


def assert_reads(folder, degrees, **options):
    scan = read_scan(folder, centre=CENTRE, **options)
    assert np.array_equal(scan.values[..., 0], sinogram(np.sort(degrees)))
    assert np.allclose(scan.geometry.angles, np.radians(np.sort(degrees)))


@pytest.mark.parametrize("dataset", [None, "*.tif"])
@pytest.mark.parametrize(
    ("form", "degrees", "angles"),
    [
        ("run7_{i}_50kV", EVEN, "0:165"),
        ("s1.{i}", EVEN, "0:165"),
        ("2024-03-01-{i:03}", EVEN, "0:165"),
        ("p_{i}_{a:g}deg", EVEN[::-1], "165:0"),
        ("p_{i}_{a:g}deg", EVEN[::-1], "0:165"),
        ("p_{noise}mA_{i}", EVEN, EVEN),
        ("tilt_{a:g}", SIGNED, "-90:82.5"),
        ("tilt-{a:g}", SIGNED, "-90:82.5"),
        ("tilt_{a:g}", EVEN - 180, "-180:-15"),
        ("tilt{a:g}", SIGNED, "-90:82.5"),
        ("tilt{a:+.1f}", SIGNED, np.radians(SIGNED)),
        ("{a:.0f}", SIGNED, "-90:82.5"),
        ("tilt_{a:g}", OUTWARDS, OUTWARDS),
        ("ts_{i}_{a:.1f}", OUTWARDS, "-90:82.5"),
        ("GR_{a:.2f}_{i:03}", GOLDEN, GOLDEN),
        ("GR_{a:.2f}_{i:03}", GOLDEN, np.sort(GOLDEN)),
        ("GR_{i}", GOLDEN, GOLDEN),
        ("white_oak_{i}", EVEN, "0:165"),
    ],
)
def test_each_file_gets_its_angle(tmp_path, form, degrees, angles, dataset):
    views(tmp_path, form, degrees)
    assert_reads(tmp_path, degrees, angles=angles, dataset=dataset)


def test_numbers_that_disagree_are_not_guessed_at(tmp_path):
    views(tmp_path, "p_{back}_{i}", EVEN)
    with pytest.raises(AmbiguousFileError, match="`order_by`"):
        read_scan(tmp_path, angles="0:165")
    assert_reads(tmp_path, EVEN, angles="0:165", order_by=2)


@pytest.mark.parametrize(("other", "pattern"), [("s2_{i}", "s*.tif"), ("s1b_{i}", "s1*")])
def test_two_scans_are_not_read_as_one(tmp_path, other, pattern):
    views(tmp_path, "s1_{i}", EVEN)
    views(tmp_path, other, EVEN + 5)
    for dataset in (None, pattern):
        with pytest.raises(AmbiguousFileError, match="`dataset`"):
            read_scan(tmp_path, angles="0:165", dataset=dataset)
    assert_reads(tmp_path, EVEN, angles="0:165", dataset="s1_*")


def test_the_pattern_that_is_suggested_leaves_a_stray_file_out(tmp_path):
    views(tmp_path, "bone_{i}", EVEN)
    views(tmp_path, "bone_arc", EVEN[:1])
    with pytest.raises(AmbiguousFileError, match=r"'bone_\*\.tif', 'bone_arc\.tif'"):
        read_scan(tmp_path, angles="0:165")
    assert_reads(tmp_path, EVEN, angles="0:165", dataset="bone_*.tif")


@pytest.mark.parametrize("dataset", [None, "tomo_*.tif"])
def test_a_missing_file_is_noticed(tmp_path, dataset):
    views(tmp_path, "tomo_{i}", EVEN)
    (tmp_path / "tomo_5.tif").unlink()
    with pytest.raises(AmbiguousFileError, match=r"after 'tomo_4\.tif'"):
        read_scan(tmp_path, angles="0:165", dataset=dataset)
    with pytest.warns(mrt.SamplingWarning, match="no gap"):
        read_scan(tmp_path, angles=np.linspace(0, 165, 11), dataset=dataset, centre=CENTRE)
    assert_reads(tmp_path, np.delete(EVEN, 5), angles=np.delete(EVEN, 5), dataset=dataset)


@pytest.mark.parametrize(
    ("names", "dataset"),
    [
        (("tomo_", "flat_", "dark"), None),
        (("a_", "a_flatfield_", "a_DarkCurrent"), "a_*.tif"),
        (("bone", "boneflat", "df"), None),
        (("white_oak_", "white_oak_white_", "white_oak_dark_"), None),
        (("white_oak_", "Open Beam ", "dark_"), None),
        (("dark_flatfish_", "ob_", "dark_flatfish_dark_"), None),
    ],
)
def test_flats_and_darks_are_told_by_words_that_the_sample_lacks(tmp_path, names, dataset):
    for name, frames in zip(names, raw_frames(), strict=True):
        write(tmp_path, name + "{i}", frames)
    (tmp_path / "._tomo_0.tif").write_text("what macOS leaves behind")
    assert_is_stack(read_scan(tmp_path, angles=DEGREES, dataset=dataset))


def test_another_sample_is_no_flat(tmp_path):
    views(tmp_path, "pine_{i}", EVEN)
    views(tmp_path, "white_oak_{i}", EVEN + 5)
    with pytest.raises(AmbiguousFileError, match="`dataset`"):
        read_scan(tmp_path, angles="0:165")
    assert_reads(tmp_path, EVEN, angles="0:165", dataset="pine*")


@pytest.mark.parametrize("place", ["scan/io{i}", "scan/flats/a{i}", "Open Beam/a{i}"])
def test_flats_that_lie_unused_beside_the_projections_are_warned_of(tmp_path, place):
    lines = sinogram(EVEN)[:, None].repeat(2, axis=1)
    for form, frames in (("scan/p{i}", lines), (place, 0 * lines[:2])):
        (tmp_path / form).parent.mkdir(exist_ok=True)
        write(tmp_path, form, 1000 * np.exp(-frames))
    options = {"angles": EVEN, "dataset": "p*", "centre": CENTRE}
    with pytest.warns(mrt.UnusedFieldsWarning, match="no flat field, but"):
        read_scan(tmp_path / "scan", **options)
    assert np.allclose(
        read_scan(tmp_path / "scan", flat=1000, **options).values[..., 0], lines[:, 0]
    )
