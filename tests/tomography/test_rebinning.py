import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from tests.support import measured_file, measured_walnut, relative_error, square

PHANTOM = mrt.phantoms.Sobolev(3, 0.4).shifted((0.3, -0.2)) + mrt.phantoms.Gaussian(0.1)
PARALLEL = mrt.parallel_geometry(50, 0.02, 70, 60)


def fan(degrees, shift=0.0):
    angles = odl.uniform_partition(0.3, 0.3 + np.radians(degrees), degrees)
    return tomo.FanBeamGeometry(angles, odl.uniform_partition(-2 + shift, 2 + shift, 400), 3, 2)


@pytest.mark.parametrize("degrees", [360, 240, 400])
@pytest.mark.parametrize("offset", [0.0, 0.13])
def test_against_closed_forms(degrees, offset):
    readings = PHANTOM.sinogram(fan(degrees, -offset)).data
    rebinned = mrt.FanToParallel(fan(degrees), PARALLEL, offset)(readings)
    assert relative_error(rebinned, PHANTOM.sinogram(PARALLEL)) < 5e-4


def test_bad_set_ups():
    with pytest.raises(ValueError, match="unmeasured"):
        mrt.FanToParallel(fan(185), PARALLEL)
    with pytest.raises(ValueError, match="off the detector"):
        mrt.FanToParallel(fan(360), PARALLEL, 162.75)
    with pytest.raises(TypeError, match="FanBeamGeometry"):
        mrt.FanToParallel(PARALLEL, PARALLEL)


@pytest.mark.parametrize("compression", [10, 1000])
def test_the_measured_walnut_comes_back(compression):
    from PIL import Image

    values, geometry, offset = measured_walnut()
    radius = 20.7  # Of the field of view, in mm; the paper's unit of length.
    parallel = mrt.parallel_geometry(
        600, radius / 1128, 1128, left=1128 if compression == 10 else 2400
    )
    rebinned = mrt.FanToParallel(geometry, parallel, offset)(values / values.max())
    ray = mrt.ray_transform(square(328, half=radius), parallel)
    projections, threshold = mrt.LowPass(ray.range, 300 / radius)(rebinned), 0.5 / compression

    fbp = mrt.FilteredBackProjection(ray, 300 / radius, "cosine")
    unfolding = mrt.AutoUnfolding(ray.range, threshold, bandwidth=300 / radius)
    image = (fbp * unfolding)(mrt.fold(projections, threshold))
    assert np.abs((image - fbp(projections)).data).max() < 1e-9

    reference = np.array(Image.open(measured_file("walnut_reference.png")).convert("F"))

    poses = [np.rot90(side, turn) for side in (reference, reference.T) for turn in range(4)]
    assert max(np.corrcoef(pose.ravel(), image.data.ravel())[0, 1] for pose in poses) > 0.8
