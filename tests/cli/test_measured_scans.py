import shutil

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from odl_mrt.cli import main
from odl_mrt.io import read_scan
from tests.support import measured_file, relative_error

FAN = "--spacing 0.35 --source-to-axis 110 --source-to-detector 300"
UNCHECKED = ("--disable", "check")  # For runs that would only repeat the check.
# The geometry that each file lacks, and the centre listed with it.
SCANS = {
    "tooth.h5": ("", 295.5),
    "htc2022_ta_full.mat": ("", 279.4),
    "walnut_sinogram.png": (f"--angles 0:357 {FAN}", 162.75),
    "sinogram_360_neutron_image.tif": ("--angles 0:360", 244.85),
}


def reconstructed(source, target, *options):
    assert main(["reconstruct", str(source), str(target), "--overwrite", *options]) == 0
    return tifffile.imread(target)


@pytest.mark.parametrize("name", SCANS)
@pytest.mark.slow
def test_two_commands_give_the_picture_of_the_unfolded_scan(tmp_path, capsys, name):
    geometry, centre = SCANS[name][0].split(), SCANS[name][1]
    raw, folded, target = measured_file(name), tmp_path / "f.h5", tmp_path / "out.tif"
    assert main(["fold", str(raw), str(folded), "--compression", "3", *geometry]) == 0
    assert read_scan(folded).centre == pytest.approx(centre, abs=0.5)
    image = reconstructed(folded, target, *UNCHECKED)
    assert relative_error(image, reconstructed(raw, target, *geometry, *UNCHECKED)) < 0.1
    assert "warning" not in capsys.readouterr().err
    if name.startswith("htc"):
        theirs = scipy.io.loadmat(measured_file("htc2022_ta_full_recon_fbp.mat"))["reconFullFbp"]
        upright = np.rot90(image[24:-24, 24:-24])
        assert np.corrcoef(upright.ravel(), theirs.ravel())[0, 1] >= 0.98


def test_the_tooth_with_its_counts_folded(tmp_path):
    raw, folded, target = measured_file("tooth.h5"), tmp_path / "f.h5", tmp_path / "out.tif"
    given = ["--rows", "0:1", *UNCHECKED]
    with h5py.File(shutil.copyfile(raw, folded), "r+") as file:
        file["exchange/data"][...] %= 11300
    image = reconstructed(folded, target, "--threshold", "5650", *given)
    assert relative_error(image, reconstructed(raw, target, *given)) < 0.01


def test_the_neutron_scan_folded_with_its_failing_columns(tmp_path):
    raw, target = measured_file("sinogram_360_neutron_image.tif"), tmp_path / "out.tif"
    tifffile.imwrite(folded := tmp_path / "f.tif", tifffile.imread(raw) % 18000)
    given = ["--angles", "0:360:459", "--flat", "47000", *UNCHECKED]
    image = reconstructed(folded, target, "--threshold", "9000", *given)
    assert relative_error(image, reconstructed(raw, target, *given)) < 0.01


def test_neutron_scan_reports_its_dead_columns():
    scan = read_scan(
        measured_file("sinogram_360_neutron_image.tif"), angles="0:360", disable="check"
    )
    assert np.flatnonzero(scan.dead.any(axis=0)).tolist() == [314, 346]
    assert abs(np.median(scan.values[:, :30])) < 0.01
