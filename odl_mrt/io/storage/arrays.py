"""Writing an array plane by plane, so that it need never be in memory whole."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array

HDF5_SUFFIXES = (".h5", ".hdf5")
ARRAY_SUFFIXES = (".npy", ".tif", ".tiff", *HDF5_SUFFIXES, ".png")

# Classic TIFF, which more programs open, ends at 4 GiB; its directories take some of that.
_CLASSIC_TIFF_BYTES = 4e9
_BLACK_AND_WHITE = (0.1, 99.9)  # Percentiles, so that stray values do not lower the contrast.


class _DeferredErrorFile(io.FileIO):
    """A file that reports a failed write only in `check`, as HDF5 crashes if it cannot close."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


@contextmanager
def new_hdf5(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Yield an empty HDF5 file, and a function that raises once the disk has refused a write."""
    import h5py

    with _DeferredErrorFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file, raw.check
        finally:
            raw.check()


def write_planes(
    path: Path,
    planes: Iterable[Array],
    shape: tuple[int, ...],
    dtype: np.dtype,
    attributes: Mapping[str, Any],
) -> None:
    """Write an array, given as its images along axis 0, or whole if it has fewer than 3 axes.

    `attributes` go into an HDF5 file. PNG and CSV take one plane only.
    """
    planes = (np.ascontiguousarray(plane, dtype) for plane in planes)
    suffix = path.suffix.lower()
    if suffix == ".npy":
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(plane.tobytes() for plane in planes)
    elif suffix == ".png":
        _write_picture(path, *planes)
    elif suffix == ".csv":
        np.savetxt(path, next(planes), "%.17e", ",")
    elif suffix in HDF5_SUFFIXES:
        with new_hdf5(path) as (store, check):
            store.attrs.update(attributes)
            dataset = store.create_dataset("values", shape, dtype)
            for index, plane in enumerate(planes):
                dataset[index if len(shape) == 3 else ...] = plane
                check()
    else:
        import tifffile

        big = np.prod(shape, dtype=float) * dtype.itemsize > _CLASSIC_TIFF_BYTES
        pages, shape = map(np.atleast_2d, planes), (1, *shape) if len(shape) == 1 else shape
        with tifffile.TiffWriter(path, bigtiff=bool(big)) as tiff:
            tiff.write(pages, shape=shape, dtype=dtype, photometric="minisblack")


def _write_picture(path: Path, plane: Array) -> None:
    import imageio.v3 as imageio

    plane = np.nan_to_num(plane)  # Dead counts.
    low, high = np.percentile(plane, _BLACK_AND_WHITE)
    if low == high:
        low, high = plane.min(), plane.max()
    grey = np.clip((np.atleast_2d(plane) - low) / (high - low or 1), 0, 1)
    imageio.imwrite(
        path, np.rint(np.iinfo(np.uint16).max * grey).astype(np.uint16), plugin="pillow"
    )
