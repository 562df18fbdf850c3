import io
import sys

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt.cli import main
from odl_mrt.io import Scan, write_scan
from tests.io.scans import DEGREES, PHANTOM, SPACING, sinogram
from tests.support import relative_error, square


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Return a function from a command line to its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", 1000 * np.exp(-sinogram(DEGREES - 90)))
    return lambda line: (main(line.split(" ")), *capsys.readouterr())


GEOMETRY = f"--angles -90:87 --spacing {SPACING} --disable check"


def test_fold_then_reconstruct_gives_the_object(command):
    status, out, err = command(f"fold scan.npy f.h5 --compression 1.5 {GEOMETRY}")
    assert (status, err) == (0, "Measuring: 1/1\nFolding: 1/1\n")
    assert "a compression of 1.5" in out
    line = "reconstruct f.h5 a.npy --size 80 --window cosine --threads 2 --quiet"
    assert command(line) == (0, "", "")
    assert relative_error(np.load("a.npy"), PHANTOM.sample(square(80), oversampling=4)) < 0.1


def test_info_tells_what_is_known_and_what_is_open(command):
    status, out, _ = command("info scan.npy")
    assert (status, "60 × 96, float64" in out, "give --angles" in out) == (0, True, True)
    command(f"fold scan.npy f.h5 --threshold 0.25 {GEOMETRY}")
    lines = dict(line.split(maxsplit=1) for line in command("info f.h5")[1].splitlines())
    assert (lines["threshold"], lines["views"]) == ("0.25", "60, from -90 to 87 degrees")
    assert float(lines["centre"]) == pytest.approx(44.3, abs=0.2)


def test_capture_is_unfolded(command):
    times = np.arange(-300, 300) / 1000
    signal = 40 * np.sinc(50 * times) ** 2
    np.savetxt("a.csv", np.stack([times, mrt.fold(signal, 1)], axis=1), delimiter=";")
    assert command("unfold a.csv b.csv --threshold 1 --bandwidth 315")[0] == 0
    assert np.allclose(np.loadtxt("b.csv"), signal)


@pytest.mark.parametrize(
    "line", ["unfold a.npy b.npy", "reconstruct a.npy b.png --angles 0:177:60"]
)
def test_unreliable_unfolding_has_its_own_status(command, tmp_path, line):
    np.save("a.npy", np.random.default_rng(0).uniform(-1, 1, (60, 96)))
    status, _, err = command(f"{line} --threshold 1 --quiet")
    assert status == 3
    assert "odl-mrt: the unfolding is unreliable. In " in err
    assert (tmp_path / line.split()[2]).exists()


def test_output_is_replaced_only_when_told(command, tmp_path):
    (target := tmp_path / "a.tif").write_text("kept")
    status, _, err = command(f"reconstruct scan.npy a.tif {GEOMETRY}")
    assert (status, "--overwrite" in err, target.read_text()) == (2, True, "kept")
    assert command(f"reconstruct scan.npy a.tif {GEOMETRY} --overwrite")[0] == 0
    assert target.read_bytes()[:2] == b"II"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reconstruct none.npy a.npy", "no file none.npy"),
        ("reconstruct scan.npy a.jpg", "must end in"),
        ("reconstruct scan.npy none/a.npy", "no folder"),
        ("reconstruct scan.npy a.npy", "--angles"),
        ("reconstruct scan.npy a.npy --threshold 1", "--angles"),
        (f"reconstruct scan.npy a.npy {GEOMETRY} --window box", "--window"),
        (f"reconstruct scan.npy a.npy {GEOMETRY} --size 1000000", "--max-gigabytes"),
        (f"reconstruct scan.npy a.npy {GEOMETRY} --threads 0", "--threads"),
        (f"reconstruct scan.npy a.npy {GEOMETRY} --anchor 0", "--threshold"),
        (f"fold scan.npy a.h5 {GEOMETRY} --compression -3", "--compression"),
        (f"fold scan.npy a.h5 {GEOMETRY} --compression 3 --bandwidth 900", "Nyquist"),
        (f"fold scan.npy a.h5 {GEOMETRY} --compression 1e9 --bandwidth 20", "tails"),
        ("unfold scan.npy a.npy --threshold 1", "far outside"),
        ("unfold scan.npy a.npy --threshold 1 --order 2", "--method"),
    ],
)
def test_mistake_gets_one_line_and_leaves_nothing(command, tmp_path, line, cause):
    status, out, err = command(f"{line} --quiet")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["scan.npy"]


def test_warning_is_told_once_and_plainly(command):
    status, _, err = command(
        "reconstruct scan.npy a.npy --angles 0:120 --centre middle --quiet --disable check"
    )
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("odl-mrt: warning: the angles cover 122 of 180 degrees")


def test_half_acquisition_in_parallel_beam_is_stitched(command):
    np.save("a.npy", sinogram(np.arange(0, 360, 2), centre=10))
    line = f"reconstruct a.npy b.npy --angles 0:358 --spacing {SPACING} --size 80 --quiet"
    assert command(f"{line} --kind line-integrals --centre 10") == (0, "", "")
    assert relative_error(np.load("b.npy"), PHANTOM.sample(square(80), oversampling=4)) < 0.1


def test_text_from_a_file_cannot_steer_the_terminal(command):
    write_scan("a.h5", Scan([1.0, 2.0], doubt="\x1b[2J[bold]"))
    assert r"\x1b[2J[bold]" in command("info a.h5")[1]


def test_terminal_gets_a_progress_bar(command, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert command(f"reconstruct scan.npy a.npy {GEOMETRY}")[0] == 0
    assert "Reconstructing" in terminal.getvalue()
    assert "━" in terminal.getvalue()


@pytest.mark.parametrize("option", ["--pixel-size 1e-15", "--size 1000000000000000"])
def test_a_huge_image_is_refused_before_its_grid_is_made(command, option):
    status, _, err = command(f"reconstruct scan.npy a.npy {GEOMETRY} {option}")
    assert (status, "above the limit" in err) == (2, True)


def test_algorithm_1_takes_its_bound(command):
    signal = 5 * np.sinc(np.arange(-600, 600) / 40) ** 2
    np.save("f.npy", mrt.fold(signal, 0.5))
    line = "unfold f.npy u.npy --threshold 0.5 --bandwidth 0.16 --method unlimited-sampling"
    assert "needs a --bound" in command(line)[2]
    assert command(f"{line} --bound 6")[0] == 0
    assert np.allclose(np.load("u.npy"), signal)
