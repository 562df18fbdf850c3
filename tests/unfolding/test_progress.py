"""What a long unfolding shows while it works."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import odl_mrt as mrt
from odl_mrt._execution import progress as _progress
from odl_mrt.cli import main
from odl_mrt.io import Scan, read_scan, write_scan
from tests.unfolding.test_image_guided import PARALLEL, SOLID, STACK, scan, unfolded

IMAGE = "Fitting the image"


def set_clock(monkeypatch, tick):
    """Let so many seconds pass whenever the bar looks at the time."""
    clock = SimpleNamespace(monotonic=itertools.count(0, tick).__next__)
    monkeypatch.setattr(_progress, "time", clock)


def test_a_function_is_told_each_stage_and_how_far_it_has_come(capsys):
    calls = []
    unfolded(scan(8), progress=lambda *call: calls.append(call))
    assert list(dict.fromkeys(stage for stage, _, _ in calls)) == ["Unfolding", IMAGE]
    assert all(0 <= done <= total for _, done, total in calls)
    counts = [done for stage, done, _ in calls if stage == IMAGE]
    assert counts == [*range(1, len(counts)), 1000]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("tick", "known", "shown"),
    [(0.1, {}, True), (0.001, {}, False), (0.1, {"progress": False}, False)],
)
def test_the_bar_appears_only_after_the_wait(monkeypatch, capsys, tick, known, shown):
    set_clock(monkeypatch, tick)
    mrt.unfold(mrt.fold(scan(100), 0.5), 0.5, geometry=PARALLEL, **known)
    out, err = capsys.readouterr()
    assert (out, IMAGE in err, bool(err)) == ("", shown, shown)


def test_the_bar_is_not_redrawn_at_every_step(monkeypatch, capsys):
    set_clock(monkeypatch, 0.01)
    with _progress.reporting(True) as progress:
        for done in range(1000):
            progress("Counting", done, 1000)
    assert 10 < capsys.readouterr().err.count("Counting") < 50


def test_anything_else_is_refused():
    with pytest.raises(TypeError, match="`progress` must be True, False or a function"):
        unfolded(scan(4), progress="bar")


def test_a_sweep_shows_no_bar_for_each_trial(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    grid = {"rates": [0.5], "noises": [0], "compressions": [5], "bandwidth": 20}
    study = mrt.experiments.sweep(mrt.phantoms.disc(0.5), ["auto"], progress=False, **grid)
    assert len(study.trials) == 1
    assert capsys.readouterr() == ("", "")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Return a function that folds values into a file, and runs a command on that."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_progress, "_PATIENCE", 0)

    def run(line, values, geometry=PARALLEL):
        write_scan("f.h5", Scan(mrt.fold(values, 0.5), geometry, threshold=0.5, folded=True))
        return main(line.split()), *capsys.readouterr()

    return run


def test_a_command_shows_the_progress_of_the_image(command):
    status, _, err = command("reconstruct f.h5 image.npy", scan(8))
    assert status == 0
    assert f"{IMAGE}: 100/1000\n" in err
    assert "\r" not in err


def test_a_command_fits_an_image_to_each_slice_of_a_stack(command):
    values = scan(8, STACK, SOLID)
    status, out, err = command("unfold f.h5 u.h5", values, STACK)
    assert (status, "Unfolded by image-guided" in out) == (0, True)
    assert np.allclose(read_scan("u.h5").values, values, atol=1e-4)
    assert IMAGE in err


def test_a_quiet_command_stays_silent(command):
    assert command("unfold f.h5 u.h5 --quiet", scan(8)) == (0, "", "")
    assert np.allclose(read_scan("u.h5").values, scan(8), atol=1e-4)
