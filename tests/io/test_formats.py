import logging
import os
import pickle
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from odl.applications import tomo
from PIL import Image

from odl_mrt.io import AmbiguousFileError, DamagedFileError, open_scan
from tests.io.scans import (
    CENTRE,
    DEGREES,
    PHANTOM,
    SPACING,
    STACK,
    TRUTH,
    assert_is_stack,
    fan_geometry,
    raw_frames,
    read_scan,
    write_hdf5,
    write_matlab_73,
)

WHOLE = np.rint(40000 * TRUTH).astype(np.uint16)
WRITERS = {
    "plain.npy": np.save,
    "big-endian.npy": lambda path, a: np.save(path, a.astype(">u2")),
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a)),
    "spare-axis.npy": lambda path, a: np.save(path, a[:, None]),
    "packed.npz": lambda path, a: np.savez_compressed(path, sinogram=a, operator=[{}]),
    "plain.tif": tifffile.imwrite,
    "big-endian.TIFF": lambda path, a: tifffile.imwrite(path, a, byteorder=">"),
    "deflated.tif": lambda path, a: tifffile.imwrite(path, a, compression="zlib"),
    "lzw.tif": lambda path, a: Image.fromarray(a.copy()).save(path, compression="tiff_lzw"),
    "sixteen.png": lambda path, a: Image.fromarray(np.ascontiguousarray(a)).save(path),
    "five.mat": lambda path, a: scipy.io.savemat(path, {"m": a, "A": scipy.sparse.eye(9), "n": 2}),
    "four.mat": lambda path, a: scipy.io.savemat(path, {"m": a}, format="4"),
    "seven.mat": lambda path, a: write_matlab_73(path, {"m": a}),
    "plain.h5": lambda path, a: write_hdf5(path, {"group/values": a.astype(">u2"), "name": "x"}),
    "table.csv": lambda path, a: np.savetxt(path, a, "%d", ","),
}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_sinogram(tmp_path, name, transposed):
    WRITERS[name](tmp_path / name, WHOLE.T if transposed else WHOLE)
    scan = read_scan(tmp_path / name, angles="0:177", centre=CENTRE, spacing=SPACING)
    assert np.array_equal(scan.values, WHOLE)
    assert scan.values.dtype == np.dtype(float)
    assert np.allclose(PHANTOM.sinogram(scan.geometry).data, TRUTH, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"imagej": True}])
def test_tiff_pages_are_projections(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", STACK.astype("f4"), photometric="minisblack", **options)
    assert_is_stack(read_scan(tmp_path / "a.tif", angles="0:177"))


def test_tiff_pages_are_sinograms_if_only_that_fits_the_angles(tmp_path):
    for row in range(3):
        tifffile.imwrite(tmp_path / "a.tif", STACK[:, row], append=True)
    assert_is_stack(read_scan(tmp_path / "a.tif", angles="0:177:60"))


@pytest.mark.parametrize("orientation", [1, 3, 6])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tile": (16, 32)},
        {"compression": "lzw", "byteorder": ">", "predictor": True},
        {"compression": "zstd", "rowsperstrip": 2},
        {"compression": "packbits"},
        {"compression": "png"},
    ],
)
def test_tiff_reads_the_same_under_every_codec_and_orientation(tmp_path, options, orientation):
    pages, tag = np.rint(4e4 * STACK).astype("u2"), [(274, "H", 1, orientation, False)]
    with tifffile.TiffWriter(tmp_path / "a.tif", byteorder=options.get("byteorder")) as file:
        for page in pages:
            file.write(
                page, extratags=tag, **{k: options[k] for k in options.keys() - {"byteorder"}}
            )
        file.write(pages[0, :, ::2], subfiletype=1)  # A thumbnail.
    scan = read_scan(tmp_path / "a.tif", angles=DEGREES, centre=CENTRE)
    assert np.array_equal(scan.values, pages.swapaxes(1, 2))
    assert any("orientation" in note for note in scan.notes) == (orientation != 1)


@pytest.mark.parametrize("name", ["a.tif", "a.h5"])
def test_compressed_frames_are_not_decoded_again_for_every_slab(tmp_path, monkeypatch, name):
    frames = TRUTH[:, None] * np.linspace(1, 2, 40)[:, None]
    if name == "a.tif":
        tifffile.imwrite(tmp_path / name, frames, compression="zlib")
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file.create_dataset("exchange/data", data=frames, chunks=(2, 40, 96), compression="lzf")
    scan, passes = open_scan(tmp_path / name, angles=DEGREES), []
    read = (kind := type(scan.frames.source)).read
    monkeypatch.setattr(kind, "read", lambda *call: passes.append(1) or read(*call))
    slabs = [scan.read_frames(range(row, row + 2))[0] for row in range(0, 40, 2)]
    assert np.array_equal(np.concatenate(slabs, axis=1), frames)
    assert len(passes) <= 2
    assert np.array_equal(
        pickle.loads(pickle.dumps(scan)).read_frames(range(7, 9))[0], frames[:, 7:9]
    )


@pytest.mark.parametrize("order", ["C", "F"])
def test_stack_in_a_bare_array_needs_its_axes(tmp_path, monkeypatch, order):
    monkeypatch.setattr("odl_mrt.io._sources._BYTES_MAPPED", 17000)  # As if the file were large.
    np.save(tmp_path / "a.npy", np.asarray(STACK.transpose(1, 2, 0), order=order))
    with pytest.raises(AmbiguousFileError, match="`axes`"):
        read_scan(tmp_path / "a.npy", angles=DEGREES)
    assert_is_stack(read_scan(tmp_path / "a.npy", angles=DEGREES, axes="row,pixel,angle"))


@pytest.mark.parametrize("by_rows", [False, True])
def test_data_exchange(tmp_path, by_rows):
    arrays = [frames.swapaxes(0, int(by_rows)) for frames in raw_frames()]
    names = [f"exchange/{name}" for name in ("data", "data_white", "data_dark", "theta")]
    axes = [("exchange/data", "axes", "y:theta:x")] * by_rows
    datasets = dict(zip(names, [*arrays, DEGREES], strict=True))
    assert_is_stack(read_scan(write_hdf5(tmp_path / "a.h5", datasets, axes)))


@pytest.mark.parametrize("labelled", [False, True])
def test_data_exchange_fields_have_axes_of_their_own(tmp_path, labelled):
    counts, flats, darks = raw_frames()
    flats = np.concatenate([flats, flats.mean(axis=0, keepdims=True)][: 1 + labelled])  # 3 × 3.
    datasets = {"data": counts.swapaxes(0, 1), "data_white": flats, "data_dark": darks}
    datasets = {f"exchange/{name}": a for name, a in (datasets | {"theta": DEGREES}).items()}
    datasets["measurement/instrument/detector/pixel_size_x"] = 6.5
    axes = [
        ("exchange/data", "axes", "y:theta:x"),
        ("exchange/data_white", "axes", "theta_white:y:x"),
    ]
    scan = read_scan(
        write_hdf5(tmp_path / "a.h5", datasets, axes[: 1 + labelled]), dataset="/exchange/data"
    )
    assert_is_stack(scan)
    assert "Did not use the file's measurement/instrument/detector/pixel_size_x." in scan.notes


def test_angles_and_flats_are_named_in_the_file_or_in_another(tmp_path):
    counts, flats, darks = (frames[:, 0] for frames in raw_frames())
    arrays = {"raw": counts, "beam": flats, "log": {"motor": np.radians(DEGREES), "t": DEGREES}}
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    write_hdf5(tmp_path / "b.h5", {"before/dark": darks, "other": flats})
    options = {"flat": "beam", "dark": f"{tmp_path}/b.h5:/before/dark"}
    scan = read_scan(tmp_path / "a.mat", angles="motor", **options)
    assert np.allclose(scan.values, TRUTH)
    assert np.allclose(scan.geometry.angles, np.radians(DEGREES))
    with pytest.raises(FileNotFoundError, match="no file stage, nor such an array"):
        read_scan(tmp_path / "a.mat", angles="stage", **options)


@pytest.mark.parametrize("packed", [False, True])
def test_matlab_objects_are_passed_over(tmp_path, packed):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def matrix(matlab_class, *parts):
        return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))

    def array(matlab_class, kind, shape, body):
        return matrix(
            matlab_class,
            element(5, struct.pack("<ii", *shape)),
            element(1, b""),
            element(kind, body),
        )

    # A string is a reference into a nameless array of bytes at the end of the file.
    names = [element(1, text) for text in (b"sample", b"MCOS", b"string")]
    added = [matrix(17, *names, array(13, 6, (6, 1), bytes(24))), array(9, 2, (8, 8), bytes(64))]
    if packed:
        added = [struct.pack("<II", 15, len(z)) + z for z in map(zlib.compress, added)]
    scipy.io.savemat(path := tmp_path / "a.mat", {"m": TRUTH, "theta": DEGREES})
    plain = path.read_bytes()
    path.write_bytes(plain[:128] + added[0] + plain[128:] + added[1])
    assert np.array_equal(read_scan(path).values, TRUTH)


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("pixel", [{"pixelSizePost": 0.0375}, {"effectivePixelSize": 0.025}])
def test_helsinki_struct_brings_its_fan(tmp_path, version, pixel):
    degrees = np.arange(0, 361, 4.0)
    values = PHANTOM.sinogram(fan_geometry(degrees)).data
    parameters = {"distanceSourceOrigin": 4.0, "distanceSourceDetector": 6.0, "angles": degrees}
    parameters |= {"pixelSize": 0.01, **pixel}
    if version == 5:
        struct = {"type": "2d", "sinogram": values, "parameters": parameters}
        scipy.io.savemat(tmp_path / "a.mat", {"CtData": struct}, do_compression=True)
    else:
        fields = {f"CtData/parameters/{name}": value for name, value in parameters.items()}
        write_matlab_73(tmp_path / "a.mat", {"CtData/sinogram": values, **fields})
    scan = read_scan(tmp_path / "a.mat", centre=CENTRE)
    assert np.array_equal(scan.values, values[:-1])
    assert np.allclose(PHANTOM.sinogram(scan.geometry).data, values[:-1], atol=1e-6)


def test_helsinki_struct_of_three_axes_is_a_cone(tmp_path):
    parameters = {"distanceSourceOrigin": 4.0, "distanceSourceDetector": 6.0, "angles": DEGREES}
    struct = {
        "sinogram": STACK.transpose(2, 0, 1),
        "parameters": {"pixelSizePost": 1, **parameters},
    }
    scipy.io.savemat(tmp_path / "a.mat", {"CtData": struct})
    scan = read_scan(tmp_path / "a.mat", centre=CENTRE)
    assert isinstance(scan.geometry, tomo.ConeBeamGeometry)
    assert np.array_equal(scan.values, STACK.swapaxes(1, 2))


def test_archive_of_several_arrays_asks_which(tmp_path):
    np.savez(tmp_path / "a.npz", first=TRUTH, second=2 * TRUTH, theta=DEGREES, spacing=SPACING)
    with pytest.raises(AmbiguousFileError, match="'first', 'second'; name one as `dataset`"):
        read_scan(tmp_path / "a.npz")
    scan = read_scan(tmp_path / "a.npz", dataset="second")
    assert np.array_equal(scan.values, 2 * TRUTH)
    assert scan.spacing == pytest.approx(SPACING)


class MakesFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, save):
    save(tmp_path / name, np.array([MakesFolder(tmp_path / "ran"), 1], object))
    with pytest.raises(ValueError, match="pickled"):
        read_scan(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "options",
    [{}, {"imagej": True}, {"compression": "zlib"}, {"bigtiff": True}, {"truncate": True}],
)
def test_a_tiff_that_is_cut_anywhere_is_refused_or_whole_with_logging_off(tmp_path, options):
    frames, path = np.arange(72, dtype="u2").reshape(6, 2, 6), tmp_path / "a.tif"
    tifffile.imwrite(path, frames, photometric="minisblack", **options)
    data, outcomes = path.read_bytes(), set()
    logging.disable()
    try:
        for end in [*range(8, len(data), 29), len(data)]:
            path.write_bytes(data[:end])
            try:
                values = read_scan(path, axes="angle,row,pixel", threshold=99).values
            except DamagedFileError:
                outcomes.add("refused")
            else:
                outcomes.add(np.array_equal(values, frames))
    finally:
        logging.disable(logging.NOTSET)
    assert outcomes == {"refused", True}


def test_a_tiff_with_fewer_pages_than_it_declares_is_refused(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "a.tif", STACK, photometric="minisblack", compression="zlib"
    )
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["ImageDescription"].overwrite('{"shape": [90, 3, 96]}')
    with pytest.raises(DamagedFileError, match="cut short"):
        read_scan(path, angles="0:177")
