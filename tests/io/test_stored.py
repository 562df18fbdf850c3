import shutil
from pathlib import Path

import h5py
import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.io import DamagedFileError, Scan, write_scan
from tests.io.scans import ball_projections, detector, fan_geometry, read_scan

# Written by release 0.1. It is never to be written again: every later release must open it.
VERSION_1 = Path(__file__).with_name("version_1.h5")
VERSION_2 = VERSION_1.with_name("version_2.h5")  # Likewise, by the first release to fold counts.

ANGLES = odl.nonuniform_partition([0.1, 0.5, 1.4, 2.0, 3.3])
PANEL = detector(3.2, 8).append(detector(0.5, 3, 0.04))
GEOMETRIES = [
    mrt.parallel_geometry(5, 0.1, right=3, left=4),
    fan_geometry([0, 10, 30, 200]),
    tomo.Parallel3dAxisGeometry(ANGLES, PANEL),
    tomo.ConeBeamGeometry(ANGLES, PANEL, 3, 2),
]


def test_version_1_still_opens():
    scan = read_scan(VERSION_1)
    assert (scan.threshold, scan.bandwidth, scan.margin, scan.folded) == (0.25, 20, 0, True)
    assert (scan.geometry.src_radius, scan.geometry.det_radius) == (4, 2)
    assert scan.centre == pytest.approx(11.25)
    assert np.argwhere(scan.dead).tolist() == [[1, 2, 0]]
    chords = ball_projections(scan.geometry, (0.1, -0.2, 0.05), 0.5)
    assert chords.max() > 0.9
    assert np.allclose(scan.values, mrt.fold(chords, 0.25) * ~scan.dead, atol=1e-6)


def test_version_2_still_opens():
    scan = read_scan(VERSION_2)
    assert (scan.threshold, scan.folded, scan.centre) == (200, True, pytest.approx(11.25))
    assert np.argwhere(scan.dead).tolist() == [[1, 2, 0]]
    assert np.array_equal(scan.flat, 1000 + np.arange(scan.flat.size).reshape(scan.flat.shape))
    assert np.array_equal(scan.dark, np.full(scan.values.shape[1:], 50))
    chords = ball_projections(scan.geometry, (0.1, -0.2, 0.05), 0.5)
    counts = 50 + (scan.flat - 50) * np.exp(-chords)
    assert np.allclose(scan.values, mrt.fold(counts, 200) * ~scan.dead, atol=1e-3)


@pytest.mark.parametrize("geometry", [None, *GEOMETRIES[::3]], ids=["signals", "2-D", "3-D"])
@pytest.mark.parametrize("first_axis", [0, 1, 9], ids=["each view", "detector", "number"])
@pytest.mark.filterwarnings("ignore:the angles have a gap")
def test_only_counts_need_version_2(tmp_path, geometry, first_axis):
    rng, shape = np.random.default_rng(0), geometry.partition.shape if geometry else (4, 9)
    values, flat = rng.uniform(-1, 1, shape), rng.uniform(5, 6, shape[first_axis:])
    for version, fields in enumerate([{}, {"flat": flat, "dark": 0.5}], 1):
        write_scan(
            path := tmp_path / f"{version}.h5", Scan(values, geometry, threshold=1, **fields)
        )
        with h5py.File(path) as file:
            assert file.attrs["version"] == version
    scan = read_scan(path)
    assert np.array_equal(scan.values, values)
    assert np.allclose(scan.flat, flat)
    assert np.all(scan.dark == 0.5)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"flat": 5}, "and a `threshold`"),
        ({"threshold": 1, "dark": 5}, "need a `flat`"),
        ({"threshold": 1, "flat": 5, "dark": 5}, "above `dark`"),
        ({"threshold": 1, "flat": np.ones(5)}, "`flat` has shape"),
        ({"threshold": 1, "flat": 5, "dark": np.ones((5, 8))}, "one `dark`"),
    ],
)
def test_scan_refuses_fields_that_do_not_fit(fields, message):
    with pytest.raises(ValueError, match=message):
        Scan(np.zeros((5, 8)), GEOMETRIES[0], **fields)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("geometry", GEOMETRIES, ids=lambda geometry: type(geometry).__name__)
@pytest.mark.filterwarnings("ignore:the angles have a gap")
def test_scan_comes_back_as_it_was_written(tmp_path, geometry, dtype):
    values = np.random.default_rng(0).uniform(-1, 1, geometry.partition.shape).astype(dtype)
    write_scan(tmp_path / "a.h5", Scan(values, geometry, bandwidth=3, doubt="Too noisy."))
    scan = read_scan(tmp_path / "a.h5")
    assert np.array_equal(scan.values, values)
    assert (scan.values.dtype, scan.bandwidth, scan.doubt) == (dtype, 3, "Too noisy.")
    assert type(scan.geometry) is type(geometry)
    for theirs, ours in zip(geometry.grid.meshgrid, scan.geometry.grid.meshgrid, strict=True):
        assert np.allclose(ours, theirs)
    assert np.allclose(scan.geometry.det_refpoint(0.3), geometry.det_refpoint(0.3))


@pytest.mark.parametrize("shape", [(9,), (4, 9), (2, 4, 9)])
def test_signals_come_back_too(tmp_path, shape):
    values = np.random.default_rng(0).uniform(-1, 1, shape)
    write_scan(tmp_path / "a.h5", Scan(values, spacing=0.5, threshold=1))
    scan = read_scan(tmp_path / "a.h5")
    assert np.array_equal(scan.values, values)
    assert (scan.geometry, scan.spacing, scan.threshold) == (None, 0.5, 1)


@pytest.mark.parametrize(
    "geometry",
    [
        tomo.Parallel2dGeometry(ANGLES, detector(), translation=(0.1, 0)),
        tomo.FanBeamGeometry(ANGLES, detector(), 3, 2, det_curvature_radius=5),
        tomo.ConeBeamGeometry(ANGLES, PANEL, 3, 2, pitch=1),
    ],
)
def test_geometry_that_the_format_cannot_hold_is_refused(tmp_path, geometry):
    with pytest.raises(ValueError, match="default orientation"):
        write_scan(tmp_path / "a.h5", Scan(np.zeros(geometry.partition.shape), geometry))
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("distances", [(3, 2), (1e7, 1e3), (1e3, 1e7)])
def test_the_centre_of_a_scan_does_not_depend_on_its_distances(distances):
    geometry = tomo.ConeBeamGeometry(ANGLES, PANEL, *distances)
    assert Scan(np.zeros((5, 8, 3)), geometry).centre == pytest.approx(3.2, abs=1e-12)


def test_later_version_is_refused(tmp_path):
    with h5py.File(path := shutil.copyfile(VERSION_1, tmp_path / "a.h5"), "r+") as file:
        file.attrs["version"] = 3
    with pytest.raises(ValueError, match=r"version 3.*upgrade"):
        read_scan(path)


def test_flipped_bit_is_caught(tmp_path):
    with h5py.File(VERSION_1) as file:
        place = file["values"].id.get_chunk_info(0).byte_offset + 40
    data = bytearray(VERSION_1.read_bytes())
    data[place] ^= 1
    (tmp_path / "a.h5").write_bytes(data)
    with pytest.raises(DamagedFileError):
        read_scan(tmp_path / "a.h5")


def test_file_is_replaced_only_when_told(tmp_path):
    write_scan(tmp_path / "a.h5", Scan([1.0, 2.0]))
    with pytest.raises(FileExistsError, match="`overwrite`"):
        write_scan(tmp_path / "a.h5", Scan([3.0, 4.0]))
    write_scan(tmp_path / "a.h5", Scan([5.0, 6.0]), overwrite=True)
    assert read_scan(tmp_path / "a.h5").values.tolist() == [5, 6]
