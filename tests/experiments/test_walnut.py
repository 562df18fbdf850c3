import numpy as np
import odl
import pytest
from odl.applications import tomo

import odl_mrt as mrt
from odl_mrt.experiments import read_walnut, walnut_experiment
from odl_mrt.io import Scan
from tests.support import measured_file, relative_error

PHANTOM = mrt.phantoms.Sobolev(1, 9).shifted((5, -3)) + mrt.phantoms.Sobolev(2, 16)
SMALL = {"bandwidth": 60, "size": 32, "num_angles": 60, "right": 226}


def fan(views, pixels):
    step = 2 * np.pi / views
    angles = odl.uniform_partition(-step / 2, 2 * np.pi - step / 2, views)
    return tomo.FanBeamGeometry(angles, odl.uniform_partition(-57.4, 57.4, pixels), 110, 190)


def test_the_measured_walnut_at_10_and_1000_times():
    comparison = walnut_experiment(read_walnut(measured_file("walnut_sinogram.png")), size=32)
    mild, extreme = comparison.runs
    assert [round(run.compression, -1) for run in comparison.runs] == [10, 1000]
    assert max(mild.image_difference, extreme.image_difference) < 1e-12
    assert mild.plan.left == mild.plan.right == 1128 < extreme.plan.left
    folding = np.flatnonzero(np.abs(extreme.projections.data).max(axis=0) >= 0.0005)
    assert folding[0] >= extreme.plan.order
    assert "the paper's scan at a lower resolution" in repr(comparison)
    assert "zenodo.1254206" in comparison.figure().get_suptitle()


@pytest.mark.parametrize("transposed", [False, True])
def test_a_file_gets_the_scanners_geometry(tmp_path, transposed):
    values = PHANTOM.sinogram(fan(120, 164)).data
    np.save(tmp_path / "nut.npy", values.T if transposed else values)
    (run,) = walnut_experiment(read_walnut(tmp_path / "nut.npy"), [0.002], **SMALL).runs
    assert run.recovered
    image = run.us_fbp.data * values.max()
    assert relative_error(image, PHANTOM.sample(run.us_fbp.space)) < 0.03


def test_another_scan_is_not_called_the_walnut(tmp_path):
    scan = Scan(PHANTOM.sinogram(fan(90, 100)).data, fan(90, 100))
    assert walnut_experiment(scan, [0.05], **SMALL).title.startswith("A fan-beam scan")
    np.save(tmp_path / "other.npy", scan.values)
    with pytest.raises(ValueError, match=r"shape \(90, 100\)"):
        read_walnut(tmp_path / "other.npy")
    with pytest.raises(ValueError, match="`bandwidth` < `right` / e"):
        walnut_experiment(scan, right=500)
    with pytest.raises(ValueError, match="fan-beam"):
        walnut_experiment(Scan(np.ones((4, 7)), mrt.parallel_geometry(4, 1, 3)))
