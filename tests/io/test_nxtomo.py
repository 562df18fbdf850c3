"""NXtomo, written by hand and by ESRF's package."""

import pickle

import h5py
import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.io import AmbiguousFileError, open_scan
from tests.io.scans import (
    CENTRE,
    DEGREES,
    STACK,
    assert_is_stack,
    ball_projections,
    detector,
    raw_frames,
    read_scan,
    write_hdf5,
)

pytestmark = pytest.mark.filterwarnings("error::odl_mrt.SamplingWarning")

DETECTOR = "entry/instrument/detector"


def write_nxtomo(folder, fields=(), attributes=(), name="detector", flipped=()):
    """`fields` are (value, unit) by their path in the entry."""
    counts, flats, darks = raw_frames()
    frames = [darks, flats[:1], counts[:30], 0 * counts[:1], counts[30:], flats[1:], counts[7:8]]
    keys = np.repeat([2, 1, 0, 3, 0, 1, 0], [len(part) for part in frames])
    angles = np.zeros(len(keys))
    angles[keys == 0] = np.radians([*DEGREES, DEGREES[7]])  # It ends by going back to check.
    write_hdf5(folder / "frames.h5", {"frames": np.flip(np.concatenate(frames), flipped)})
    fields = {
        f"instrument/{name}/image_key": (keys, ""),
        f"instrument/{name}/x_pixel_size": (25.0, "um"),
        f"instrument/{name}/y_pixel_size": (np.full(len(keys), 5e-5), "metres"),
        "sample/rotation_angle": (angles, "rad"),
    } | dict(fields)
    datasets = {f"entry/{path}": value for path, (value, _) in fields.items()}
    for place in (f"instrument/{name}/data", "plot/data"):
        datasets[f"entry/{place}"] = h5py.ExternalLink("frames.h5", "frames")
    units = [(f"entry/{path}", "units", unit) for path, (_, unit) in fields.items()]
    return write_hdf5(folder / "a.nx", datasets, [*units, *attributes])


@pytest.mark.parametrize("name", ["detector", "pco1"])
@pytest.mark.parametrize("dataset", [None, "entry", "/entry/instrument/{}/data", "entry/plot/data"])
def test_frames_are_told_by_their_keys(tmp_path, name, dataset):
    path = write_nxtomo(tmp_path, name=name)
    scan = read_scan(path, dataset=dataset and dataset.format(name))
    assert_is_stack(scan)
    if dataset != "entry/plot/data":
        assert scan.geometry.det_partition.cell_sides == pytest.approx([0.025, 0.05])


def test_angles_may_be_listed_for_all_frames(tmp_path):
    assert_is_stack(read_scan(write_nxtomo(tmp_path), angles="rotation_angle"))


def test_the_linked_file_that_is_missing_is_named(tmp_path):
    path = write_nxtomo(tmp_path)
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(ValueError, match=r"broken link to 'frames\.h5'"):
        read_scan(path)


def test_rows_of_an_open_scan_are_those_of_the_whole_and_stay_in_place(tmp_path):
    path = write_nxtomo(tmp_path, {"instrument/detector/y_flipped": (True, "")}, flipped=1)
    file = pickle.loads(pickle.dumps(open_scan(path)))
    whole, part = file.read(), file.read((1, 3))
    assert_is_stack(whole)
    assert np.array_equal(part.values, whole.values[..., 1:])
    heights = [scan.geometry.det_grid.coord_vectors[1] for scan in (whole, part)]
    assert heights[1] == pytest.approx(heights[0][1:])
    assert np.array_equal(read_scan(path, rows=2).values, whole.values[..., 2])


@pytest.mark.parametrize(
    ("version", "vector", "flipped"),
    [(2.0, 0, 1), (2.0, 1, 2), (2.0, 2, (1, 2)), (1.4, 1, 1), (1.4, 2, 2)],
)
def test_half_turns_of_the_detector_are_undone(tmp_path, version, vector, flipped):
    name = f"{DETECTOR}/transformations/turn"
    attributes = [(name, "vector", np.eye(3)[vector]), (name, "transformation_type", "rotation")]
    fields = {name.removeprefix("entry/"): (np.pi, "rad")}
    path = write_nxtomo(
        tmp_path, fields, [*attributes, ("entry", "version", version)], flipped=flipped
    )
    assert_is_stack(read_scan(path))
    if (version, flipped) == (2.0, 2):
        with pytest.warns(mrt.SamplingWarning, match="seems to be at pixel 44.3"):
            mrt.io.read_scan(path, centre=95 - CENTRE)


def test_the_stated_axis_stands_where_the_data_agree_or_cannot_tell(tmp_path):
    def centre(stated, **options):
        fields = {"instrument/detector/x_rotation_axis_pixel_position": (stated, "")}
        return read_scan(write_nxtomo(tmp_path, fields), **options).centre

    assert centre(44.4) == pytest.approx(44.4)
    assert centre(CENTRE - 48) == pytest.approx(CENTRE, abs=0.2)  # As ESRF's converter counts.
    with pytest.warns(mrt.SamplingWarning, match="axis at pixel 60"):
        assert centre(60.0) == pytest.approx(CENTRE, abs=0.2)
    assert centre(60.0, angles="0:120") == pytest.approx(60)
    with pytest.raises(AmbiguousFileError, match="`centre`"):
        centre(3.0, angles="0:120")


def test_a_far_source_is_parallel_and_what_is_not_used_is_named(tmp_path):
    fields = {
        "instrument/source/distance": (-145, "m"),
        "instrument/detector/distance": (20, "mm"),
        "instrument/detector/y_rotation_axis_pixel_position": (1.5, ""),
        "sample/x_translation": (np.zeros(66), "mm"),
    }
    scan = read_scan(write_nxtomo(tmp_path, fields))
    assert_is_stack(scan)
    assert (
        "Did not use the file's instrument/detector/y_rotation_axis_pixel_position." in scan.notes
    )
    with pytest.warns(mrt.SamplingWarning, match="y_translation' changes"):
        read_scan(write_nxtomo(tmp_path, {"sample/y_translation": (np.arange(66.0), "mm")}))


def test_flats_are_interpolated_by_their_place_among_the_frames(tmp_path):
    keys = np.repeat([1, 0, 1, 0, 1], [2, 10, 1, 50, 2])
    moments = np.cumsum(keys == 0) - 0.5 * (keys == 0)
    frames = np.exp(-np.interp(moments, [0, 10, 60], [0, 0.4, 0.1]))[:, None, None] * np.ones(
        (3, 96)
    )
    frames[keys == 0] *= np.exp(-STACK)
    path = write_hdf5(
        tmp_path / "a.nx", {f"{DETECTOR}/data": frames, f"{DETECTOR}/image_key": keys}
    )
    assert_is_stack(read_scan(path, angles=DEGREES, air=0))


def test_a_file_from_esrfs_package_has_its_geometry(tmp_path):
    from nxtomo import NXtomo
    from pint import get_application_registry

    units, degrees = get_application_registry(), np.arange(0, 360, 4.0)
    panel = detector(30.25, 64, 0.045).append(detector(5.5, 12, 0.09))
    cone = tomo.ConeBeamGeometry(odl.nonuniform_partition(np.radians(degrees)), panel, 4, 2)
    ball = (0.15, -0.1, 0.1), 0.5
    lines = ball_projections(cone, *ball)
    frames = np.concatenate(
        [np.zeros((1, 12, 64)), np.ones((1, 12, 64)), np.exp(-lines.swapaxes(1, 2))]
    )

    nx = NXtomo()
    camera = nx.instrument.detector
    camera.data = 100 + 1e4 * np.concatenate([frames, frames[2:4]])[:, ::-1, ::-1]
    camera.image_key_control = [2, 1] + [0] * 90 + [-1, -1]
    camera.set_transformation_from_lr_flipped(True)
    camera.set_transformation_from_ud_flipped(True)
    camera.x_rotation_axis_pixel_position = 63 - 30.25
    camera.x_pixel_size = camera.y_pixel_size = 6.5 * units.micrometer  # Behind a lens.
    camera.distance, nx.instrument.source.distance = 0.2 * units.cm, 0.004 * units.meter
    nx.sample.x_pixel_size, nx.sample.y_pixel_size = 30 * units.micrometer, 6e4 * units.nanometer
    nx.sample.rotation_angle = np.r_[0, 0, degrees, 90, 0] * units.degree
    nx.save(str(tmp_path / "a.nx"), data_path="entry0000")

    scan = read_scan(tmp_path / "a.nx")
    assert np.allclose(scan.values, lines)
    assert np.allclose(ball_projections(scan.geometry, *ball), lines, atol=1e-6)
