"""A scan between two stages of a run, whose values lie in the slabs that the first one wrote."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._contents import IMAGE_AXES
from odl_mrt.io._corrections.air import air_level
from odl_mrt.io._corrections.calibration import Calibration
from odl_mrt.io._corrections.exposures import Exposures
from odl_mrt.io._formats.conventions import FORMAT_NAME
from odl_mrt.io._formats.numpy_files import open_npy
from odl_mrt.io._frames import Frames
from odl_mrt.io._sources import Index, Source
from odl_mrt.io.centre import central_rows, settled_centre
from odl_mrt.io.scan_file import ScanFile, has_counts


@dataclass(frozen=True, eq=False)
class Slabs(Source):
    """The arrays of a stage, joined along axis 1 but left on disk."""

    parts: tuple[Source, ...]

    @classmethod
    def of(cls, paths: list[Path]) -> "Slabs":
        parts = tuple(map(open_npy, paths))
        first, _, last = parts[0].shape
        return cls((first, sum(part.shape[1] for part in parts), last), parts[0].dtype, parts)

    def read(self, index: Index) -> Array:
        start, stop, _ = index[1].indices(self.shape[1])
        pieces = []
        for part in self.parts:
            if start < part.shape[1] and stop > 0:
                pieces.append(part.read((index[0], slice(max(start, 0), stop), index[2])))
            start, stop = start - part.shape[1], stop - part.shape[1]
        return np.concatenate(pieces, axis=1)


def with_fields(counts: Array, flat: Array, dark: Array) -> Array:
    """Return a slab of counts and its fields as one array, which `read_from` takes apart."""
    return np.concatenate([counts, flat, dark], dtype=counts.dtype)


def read_from(stage: Slabs, scan: ScanFile, *, folded: bool) -> ScanFile:
    """Return `scan` with the arrays of a stage for its values, which need no more correcting."""
    views, frames = np.arange(len(scan.views)), Frames(stage, IMAGE_AXES)
    calibration = Calibration("line-integrals", Exposures.unrelated(len(views)), finds_stuck=False)
    if stage.shape[0] > len(views):
        parts = np.split(np.arange(stage.shape[0]), [len(views), -1])
        frames, flat, dark = (Frames(stage, IMAGE_AXES, part) for part in parts)
        calibration = replace(calibration, kind="counts", flat=flat, dark=dark)
    return replace(
        scan,
        frames=frames,
        views=views,
        rows=range(scan.num_rows),
        calibration=replace(calibration, kind="folded") if folded else calibration,
        stamp=(),
    )


def levelled(scan: ScanFile) -> ScanFile:
    """Return an unfolded scan less its air level, which the stored format's values have lost."""
    if scan.options.air is None and scan.format.startswith(FORMAT_NAME):
        return scan
    sinogram, notes = _central_sinogram(scan), [*scan.notes]
    level = air_level(sinogram, scan.options.air, False, notes, counted=has_counts(scan))
    return replace(scan, calibration=replace(scan.calibration, level=level), notes=tuple(notes))


def with_centre(scan: ScanFile) -> ScanFile:
    """Return an unfolded scan with its centre found."""
    sinogram, notes = _central_sinogram(scan), [*scan.notes]
    centre = settled_centre(sinogram, scan.setup, notes)
    return replace(scan, setup=replace(scan.setup, centre=centre), notes=tuple(notes))


def _central_sinogram(scan: ScanFile) -> Array:
    return scan.read_frames(central_rows(scan.setup))[0].mean(axis=1)
