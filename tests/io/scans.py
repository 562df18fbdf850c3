"""Simulated scans whose truth is known, and writers of the formats that hold them."""

from functools import partial

import h5py
import numpy as np
import odl
from odl.applications import tomo

import odl_mrt as mrt

# The check of the geometry takes longer than all else in a small scan, so only its tests run it.
read_scan = partial(mrt.io.read_scan, disable="check")
fold_file = partial(mrt.volumes.fold_file, disable="check")
reconstruct_file = partial(mrt.volumes.reconstruct_file, disable="check")

PIXELS, SPACING, CENTRE = 96, 0.025, 44.3
BODY = mrt.phantoms.Ellipse((0.7, 0.5), rotation=0.4).shifted((0.1, -0.05))
PHANTOM = 0.6 * BODY + mrt.phantoms.disc(0.2).shifted((-0.2, 0.15))


def detector(centre=CENTRE, pixels=PIXELS, spacing=SPACING):
    first = (-0.5 - centre) * spacing
    return odl.uniform_partition(first, first + pixels * spacing, pixels)


def sinogram(degrees, centre=CENTRE):
    """Return closed-form parallel projections at any angles, in any order."""
    offsets = (np.arange(PIXELS) - centre) * SPACING
    return PHANTOM.radon(np.radians(degrees)[:, None], offsets)


def fan_geometry(degrees, centre=CENTRE):
    angles = odl.nonuniform_partition(np.radians(degrees))
    return tomo.FanBeamGeometry(angles, detector(centre, spacing=1.5 * SPACING), 4, 2)


DEGREES = np.arange(0, 180, 3.0)
TRUTH = sinogram(DEGREES)
#: (angle, row, pixel)
STACK = TRUTH[:, None] * np.array([1.0, 0.8, 0.5])[:, None]


def raw_frames():
    """Return the counts of `STACK` on a detector of uneven gain, and its flat and dark frames."""
    rng = np.random.default_rng(0)
    beam, dark = rng.uniform(3e4, 5e4, STACK.shape[1:]), rng.uniform(90, 110, STACK.shape[1:])
    flicker = np.array([-3.0, 3.0])[:, None, None]
    return dark + beam * np.exp(-STACK), dark + beam + flicker, dark + flicker


def assert_is_stack(scan):
    assert isinstance(scan.geometry, tomo.Parallel3dAxisGeometry)
    assert np.allclose(scan.values, STACK.swapaxes(1, 2), atol=1e-5)
    assert np.allclose(scan.geometry.angles, np.radians(DEGREES))
    assert abs(scan.centre - CENTRE) < 0.2


def write_hdf5(path, datasets, attributes=(), **options):
    with h5py.File(path, "w", **options) as file:
        for name, values in datasets.items():
            file[name] = values
        for name, key, value in attributes:
            file[name].attrs[key] = value
    return path


def write_matlab_73(path, variables):
    """Write as MATLAB does: after a 512-byte header, with two axes or more, in reverse."""
    datasets = {name: np.atleast_2d(values).T for name, values in variables.items()}
    classes = [(name, "MATLAB_class", np.bytes_("double")) for name in variables]
    write_hdf5(path, datasets, classes, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def ball_projections(geometry, centre, radius):
    """Return the chords of a ball along the rays of any 3-D geometry, as (angle, u, v)."""
    angles, u, v = geometry.grid.meshgrid
    points, rays = geometry.det_point_position(angles, (u, v)), geometry.det_to_src(angles, (u, v))
    offsets = np.asarray(centre) - points
    squared = np.sum(offsets**2, axis=-1) - np.sum(offsets * rays, axis=-1) ** 2
    return 2 * np.sqrt(np.maximum(radius**2 - squared, 0))
