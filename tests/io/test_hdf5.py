"""Virtual datasets, links and filters; HDF5's own reading is the reference."""

import errno
import os
import pickle
import resource
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest

from odl_mrt.io import AmbiguousFileError, DamagedFileError, open_scan
from tests.io.scans import (
    CENTRE,
    DEGREES,
    STACK,
    assert_is_stack,
    raw_frames,
    read_scan,
    write_hdf5,
)

ALL = np.s_[:]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def virtual(name, parts, shape=STACK.shape):
    layout = h5py.VirtualLayout(shape, float)
    for place, source in parts:
        layout[place] = source
    with h5py.File(name, "a") as file:
        file.create_virtual_dataset("exchange/data", layout)
    return h5py.VirtualSource(name, "exchange/data", shape)


def stored(name, values, as_named=None):
    write_hdf5(name, {"data": values})
    return h5py.VirtualSource(as_named or name, "data", values.shape)


def split(places):
    return [(place, stored(f"{k}.h5", STACK[place])) for k, place in enumerate(places)]


def opened():
    return open_scan("scan.h5", angles=DEGREES, centre=CENTRE, kind="line-integrals", air=0)


def padded():
    return [(ALL, stored("0.h5", np.pad(STACK, 2).repeat(2, axis=0))[4:-4:2, 2:-2, 2:-2])]


LAYOUTS = {
    "blocks": lambda: split([np.s_[:25], np.s_[25:]]),
    "interlaced": lambda: split([np.s_[k::3] for k in range(3)]),
    "modules": lambda: split([np.s_[:, :1], np.s_[:, 1:, :50], np.s_[:, 1:, 50:]]),
    "single frames": lambda: split(range(60)),
    "listed": lambda: split([[0, 1, 5], [2, 3, 4, *range(6, 60)]]),
    "part of a source": padded,
    "reshaped": lambda: [(ALL, stored("0.h5", STACK.reshape(6, 10, 3, 96)))],
    "nested": lambda: [(ALL, virtual("inner.h5", split([np.s_[:25], np.s_[25:]])))],
    "copied": lambda: [(ALL, stored("0.h5", STACK, os.path.abspath("beamline/0.h5")))],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_virtual_dataset_is_read_and_its_sources_are_checked(layout):
    virtual("scan.h5", LAYOUTS[layout]())
    with h5py.File("scan.h5") as file:
        assert np.array_equal(file["exchange/data"], STACK)
    scan = pickle.loads(pickle.dumps(opened()))
    assert np.array_equal(scan.read_frames(range(1, 3))[0], STACK[:, 1:])
    assert os.path.abspath("0.h5") in [name for name, _, _ in scan.stamp]

    with h5py.File("0.h5", "r+") as file:
        shape = file.pop("data").shape
    with pytest.raises(DamagedFileError, match="lacks the dataset"):
        opened()
    with h5py.File("0.h5", "r+") as file:
        file.create_dataset("data", shape, float, chunks=(1, *shape[1:]))[0] = 1
    with pytest.raises(DamagedFileError, match="never written"):
        opened()
    stored("0.h5", np.ones((1, *shape[1:])))
    with pytest.raises(DamagedFileError, match="does not hold"):
        opened()
    os.remove("0.h5")
    with pytest.raises(DamagedFileError, match="missing"):
        opened()


def test_sources_that_are_numbered_by_a_pattern():
    split([np.s_[k : k + 20] for k in (0, 20, 40)])
    space = h5py.h5s.create_simple(STACK.shape, (h5py.h5s.UNLIMITED, 3, 96))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (20, 1, 1), (20, 3, 96))
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_virtual(space, b"%b.h5", b"data", h5py.h5s.create_simple((20, 3, 96)))
    with h5py.File("scan.h5", "w") as file:
        h5py.h5d.create(
            file.create_group("exchange").id, b"data", h5py.h5t.NATIVE_DOUBLE, space, plan
        )
    assert np.array_equal(opened().read_frames(range(3))[0], STACK)


def test_a_source_may_be_unwritten_where_it_is_not_used():
    with h5py.File("0.h5", "w") as file:
        file.create_dataset("data", (99, 3, 96), float, chunks=(1, 3, 96))[:60] = STACK
    virtual("scan.h5", [(ALL, h5py.VirtualSource("0.h5", "data", (99, 3, 96))[:60])])
    assert np.array_equal(opened().read_frames(range(3))[0], STACK)


@pytest.mark.parametrize("places", [[np.s_[:30], np.s_[31:]], [np.s_[:, :2]], [np.s_[:30]] * 2])
def test_values_with_no_source_are_refused(places):
    virtual("scan.h5", split(places))
    with pytest.raises(DamagedFileError, match="no source"):
        opened()


def test_seams_between_modules_are_masked():
    virtual("scan.h5", split([np.s_[:, :, :40], np.s_[:, :, 42:]]))
    dead = opened().read_frames(range(3))[1]
    assert np.flatnonzero(dead.all(axis=(0, 1))).tolist() == [40, 41]


def test_few_open_files_suffice():
    virtual("scan.h5", LAYOUTS["single frames"]())
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 20, limits[1]))
    try:
        values = opened().read_frames(range(3))[0]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert np.array_equal(values, STACK)


def test_no_other_array_stands_in_for_a_broken_link():
    write_hdf5("a.h5", {"scan": h5py.ExternalLink("gone.h5", "data"), "preview": STACK[:, 0]})
    with pytest.raises(ValueError, match="'preview', 'scan'"):
        read_scan("a.h5", angles=DEGREES)
    with pytest.raises(DamagedFileError, match=r"broken link to 'gone\.h5'"):
        read_scan("a.h5", angles=DEGREES, dataset="scan")


def test_plug_ins_load_in_a_process_that_is_only_handed_the_scan():
    filters = [hdf5plugin.Bitshuffle(), hdf5plugin.Blosc(), hdf5plugin.LZ4()]
    for row, options in enumerate(filters):
        with h5py.File(f"{row}.h5", "w") as file:
            file.create_dataset("data", data=STACK[:, row], **options)
    virtual(
        "scan.h5",
        [(np.s_[:, k], h5py.VirtualSource(f"{k}.h5", "data", (60, 96))) for k in range(3)],
    )
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).read().values.sum())"
    total = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(opened()))
    assert float(total) == pytest.approx(STACK.sum())


def test_an_unknown_filter_is_no_damage():
    with h5py.File("scan.h5", "w") as file:
        options = {"chunks": STACK.shape, "compression": 40001, "allow_unknown_filter": True}
        data = file.create_dataset("exchange/data", STACK.shape, "u2", **options)
        data.id.write_direct_chunk((0, 0, 0), bytes(64))
    with pytest.raises(ValueError, match="needs the HDF5 filter 40001") as caught:
        opened()
    assert not isinstance(caught.value, DamagedFileError)


def test_another_scan_lends_its_fields_and_angles_not_its_projections(tmp_path):
    data, flat, dark = raw_frames()
    whole = {"data": data[::-1], "data_white": flat, "data_dark": dark, "theta": DEGREES}
    other = write_hdf5(tmp_path / "b.h5", {f"exchange/{key}": v for key, v in whole.items()})
    bare = write_hdf5(tmp_path / "a.h5", {"exchange/data": data})
    assert_is_stack(read_scan(bare, flat=other, dark=other, angles=other))
    np.savez(archive := tmp_path / "b.npz", scan=data, flat=0 * flat, dark=dark, later=flat)
    assert_is_stack(read_scan(bare, flat=f"{archive}:later", dark=other, angles=other))
    frames = {"data": np.concatenate([flat, data]), "image_key": [1, 1] + [0] * len(data)}
    write_hdf5(other, {f"entry/instrument/detector/{key}": v for key, v in frames.items()})
    with pytest.raises(AmbiguousFileError, match="several kinds"):
        read_scan(bare, flat=other, angles=DEGREES)


def narrow_integers(group, name, shape):
    kind = h5py.h5t.STD_I32LE.copy()
    kind.set_precision(24)
    kind.set_size(3)
    space = h5py.h5s.create_simple(shape)
    h5py.h5d.create(group.id, name, kind, space)
    h5py.h5a.create(group.id, name, kind, space)


@pytest.mark.parametrize("group", ["exchange/data", "é/µ".encode("latin-1")])
def test_members_that_the_scan_does_not_use_are_no_damage(group):
    with h5py.File("scan.h5", "w") as file:
        file[group] = STACK
        file["pixel_µm".encode("latin-1")] = file.attrs["µ".encode("latin-1")] = 6.5
        file["last"], file["type"] = h5py.SoftLink("/last"), np.dtype("f4")
        file["nothing"] = file.attrs["nothing"] = h5py.Empty("f4")
        file["table"], file["opaque"] = np.zeros(3, "i4,f8"), np.void(b"\xff\0")
        file["reference"] = file.attrs["reference"] = file.ref
        file.create_dataset("ragged", (3,), h5py.vlen_dtype("i4"))
        narrow_integers(file, b"distance", (3,))
    options = {"angles": DEGREES, "axes": "angle,row,pixel"}
    assert_is_stack(read_scan("scan.h5", **options))
    with pytest.raises(ValueError, match="h5py cannot read") as caught:
        read_scan("scan.h5", dataset="distance")
    assert not isinstance(caught.value, DamagedFileError)


def test_a_name_that_means_something_else_is_no_damage():
    write_hdf5("a.h5", {"data": STACK[:, 0], "theta": DEGREES, "spacing": [1, 2, 2]})
    with pytest.raises(AmbiguousFileError, match=r"'spacing'.*one number"):
        read_scan("a.h5")
    assert read_scan("a.h5", spacing=2).spacing == 2


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [False, True, "best-effort"])
def test_a_file_that_this_process_has_open_is_read(mode, locking):
    with h5py.File(write_hdf5("scan.h5", {"exchange/data": STACK}), mode, locking=locking):
        assert np.array_equal(opened().read_frames(range(3))[0], STACK)


def test_a_file_system_with_no_locks_is_read(monkeypatch):
    write_hdf5("scan.h5", {"exchange/data": STACK})
    start = h5py.File.__init__

    def simulated(self, name, *arguments, locking=None, **options):
        if isinstance(name, os.PathLike) and locking is not False:
            raise OSError(errno.ENOLCK, "Unable to open file (unable to lock file, errno = 37)")
        start(self, name, *arguments, locking=locking, **options)

    monkeypatch.setattr(h5py.File, "__init__", simulated)
    assert np.array_equal(opened().read_frames(range(3))[0], STACK)
