"""No run loses finished work, or joins it to the work on another input."""

import errno
import fcntl
import os
import resource
import shutil
import signal

import h5py
import numpy as np
import pytest

from odl_mrt._execution.threads import thread_limit
from odl_mrt.cli import main
from odl_mrt.io import Scan, write_scan
from tests.io.scans import CENTRE, DEGREES, TRUTH, fold_file, reconstruct_file, write_hdf5

FRAMES = TRUTH[:, None] * np.linspace(1, 0.5, 6)[:, None]


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    """Work beside scan.h5, which links to its frames, on one thread."""
    monkeypatch.chdir(tmp_path)
    write_hdf5("frames.h5", {"data": FRAMES})
    link = h5py.ExternalLink("frames.h5", "data")
    write_hdf5("scan.h5", {"exchange/data": link, "exchange/theta": DEGREES})
    with thread_limit(1):
        yield


def run(after_two=None, source="scan.h5", target="a.npy", **options):
    def progress(stage, done, total):
        if (stage, done) == ("Reconstructing", 2) and after_two:
            after_two()

    options = {"size": 16, "slab_rows": 2, "centre": CENTRE, "overwrite": True} | options
    return reconstruct_file(source, target, progress=progress, **options)


def interrupt():
    raise KeyboardInterrupt


def assert_is_right_and_tidy(*others, **options):
    assert sorted(os.listdir()) == sorted(["a.npy", "frames.h5", "scan.h5", *others])
    volume = np.load("a.npy")
    assert np.array_equal(volume, np.load(run(**options).path))


@pytest.mark.parametrize(("upgraded", "resumed"), [(False, 2), (True, 0)])
def test_slabs_are_resumed_only_by_the_version_that_made_them(monkeypatch, upgraded, resumed):
    with pytest.raises(KeyboardInterrupt):
        run(interrupt)
    if upgraded:
        monkeypatch.setattr("odl_mrt.volumes._run.version", lambda _: "99.0")
    assert run().resumed == resumed
    assert_is_right_and_tidy()


def test_interrupted_run_resumes_every_stage():
    fold_file("scan.h5", "f.h5", compression=0.7)
    with pytest.raises(KeyboardInterrupt):
        run(interrupt, "f.h5")
    calls = []
    options = {"size": 16, "slab_rows": 2, "centre": CENTRE}
    report = reconstruct_file("f.h5", "a.npy", progress=lambda *call: calls.append(call), **options)
    assert report.resumed == 3 + 2
    assert calls == [("Unfolding", 3, 3), ("Reconstructing", 2, 3), ("Reconstructing", 3, 3)]
    assert_is_right_and_tidy("f.h5", source="f.h5")


@pytest.mark.parametrize("options", [{"window": "hann"}, {"centre": 45}])
def test_slabs_of_other_options_are_not_taken_over(options):
    with pytest.raises(KeyboardInterrupt):
        run(interrupt)
    assert not run(**options).resumed
    assert_is_right_and_tidy(**options)


def test_a_slab_whose_array_was_deleted_is_done_again(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(interrupt)
    next(tmp_path.glob("a.npy.slabs-*/*.npy")).unlink()
    assert run().resumed == 1
    assert_is_right_and_tidy()


def change_one_pixel_in_disguise():
    before = os.stat("frames.h5")
    with h5py.File("frames.h5", "r+") as file:
        file["data"][7, :, 40] += 0.5
    os.utime("frames.h5", ns=(before.st_atime_ns, before.st_mtime_ns))


def change_the_angles():
    with h5py.File("scan.h5", "r+") as file:
        file["exchange/theta"][...] += 10


@pytest.mark.parametrize("change", [change_one_pixel_in_disguise, change_the_angles])
def test_slabs_of_a_changed_input_are_never_joined(change):
    with pytest.raises(KeyboardInterrupt):
        run(interrupt)
    change()
    assert not run().resumed
    assert_is_right_and_tidy()
    os.remove("a.npy")
    with pytest.raises((OSError, ValueError), match="while it was being read"):
        run(change)
    assert not os.path.exists("a.npy")
    assert not run().resumed
    assert_is_right_and_tidy()


@pytest.mark.parametrize("trouble", ["lock", "move", "touch"])
def test_passing_trouble_keeps_the_slabs(trouble):
    with open("frames.h5") as held:
        start = {
            "lock": lambda: fcntl.flock(held, fcntl.LOCK_EX),
            "move": lambda: os.rename("frames.h5", "away.h5"),
            "touch": lambda: os.utime("frames.h5", (1, 1)),
        }
        with pytest.raises(OSError, match=r"frames\.h5") as caught:
            run(start[trouble])
    assert "damaged" not in str(caught.value)
    if trouble == "move":
        shutil.move("away.h5", "frames.h5")
    assert run().resumed == 2
    assert_is_right_and_tidy()


def test_second_run_on_one_target_is_refused():
    def second():
        with pytest.raises(OSError, match=r"another run is writing a\.h5"):
            run(target="a.h5", window="hann")
        with pytest.raises(OSError, match="another run"):
            write_scan("a.h5", Scan([1.0, 2.0]))
        run()

    assert run(second, target="a.h5").shape == (6, 16, 16)
    assert_is_right_and_tidy("a.h5")


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_next_run_clears_what_a_kill_left(monkeypatch):
    def die(path, *_):
        path.write_text("half")
        os.kill(os.getpid(), signal.SIGKILL)

    if (child := os.fork()) == 0:
        try:
            monkeypatch.setattr("odl_mrt.volumes.reconstruction.write_planes", die)
            run()
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    assert len(os.listdir()) == 2 + 3
    assert run().resumed == 3
    assert_is_right_and_tidy()


@pytest.mark.parametrize(
    "line",
    [f"reconstruct scan.h5 a.{suffix}" for suffix in ("h5", "npy", "tif")]
    + ["fold scan.h5 a.h5 --compression 2"],
)
def test_full_disk_gives_one_line_and_keeps_the_slabs(line, capsys):
    words, limits = (
        [*line.split(), "--slab-rows", "2", "--disable", "check"],
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    run(target="warm.npy", rows=(0, 2))  # So that the compiler's cache is written.
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        status = main([*words, "--quiet"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    error = capsys.readouterr().err
    assert (status, error.count("\n")) == (2, 1)
    assert error.startswith(f"odl-mrt: error: cannot write {words[2]}: ")
    assert main(words) == 0
    assert "Resumed with" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("place", "error"),
    [
        ("tomography._kernels.slices.Plan", RuntimeError("FINUFFT general malloc failure")),
        ("volumes._scheduling._run_here", RuntimeError("can't start new thread")),
        ("volumes._scheduling._run_here", OSError(errno.ENOMEM, "Cannot allocate memory")),
    ],
)
def test_lack_of_memory_gives_one_line(monkeypatch, capsys, place, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(f"odl_mrt.{place}", fail)
    assert main(["reconstruct", "scan.h5", "a.npy", "--quiet", "--disable", "check"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "memory" in line


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_with_no_locks_gets_its_output_and_resumes(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(KeyboardInterrupt):
        run(interrupt)
    assert run().resumed == 2
    assert_is_right_and_tidy()
