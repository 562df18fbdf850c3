"""A stored array as frames of (angle, row, pixel), read some rows at a time."""

import shutil
import tempfile
import weakref
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Lock
from typing import IO, Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._formats.contents import IMAGE_AXES
from odl_mrt.io._sources import Source

_BYTES_DECODED_AT_ONCE = 2**25
_READS_BEFORE_COPYING = 1  # A second read of some rows means that slabs are being read.


class DecodedCopy:
    """A decoded copy of compressed frames, which would otherwise be decoded for every slab.

    It is a file with no name, so the system removes it however the process ends.
    """

    def __init__(self, rows: range | None = None, folder: Path | None = None) -> None:
        #: The rows worth keeping, and the place for them; by default all, and the system's.
        self.rows, self.folder = rows, folder
        self._lock, self._reads = Lock(), 0
        self._file: IO[bytes] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return DecodedCopy, (self.rows, self.folder)

    def read(self, frames: "Frames", rows: range) -> Array | None:
        """Return some rows of every frame, or None if they must be read from the source."""
        count, height, width = frames.shape
        kept = self.rows or range(height)
        if rows == kept or rows.start < kept.start or rows.stop > kept.stop:
            return None
        with self._lock:
            self._reads += 1
            if self._reads == _READS_BEFORE_COPYING + 1:
                self._fill(frames, kept)
            if self._file is None:
                return None
            values = np.empty((count, len(rows), width), self._dtype)
            for index, frame in enumerate(values):
                self._file.seek((index * len(kept) + rows.start - kept.start) * frame[0].nbytes)
                self._file.readinto(frame)  # type: ignore[attr-defined]
        return values

    def _fill(self, frames: "Frames", rows: range) -> None:
        count, _, width = frames.shape
        frame_bytes = len(rows) * width * frames.source.dtype.itemsize
        if 2 * count * frame_bytes > shutil.disk_usage(self.folder or tempfile.gettempdir()).free:
            return
        depth = frames.chunk_size("angle")
        step = depth * max(1, _BYTES_DECODED_AT_ONCE // (depth * frame_bytes))
        file = tempfile.TemporaryFile(dir=self.folder, buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        for start in range(0, count, step):
            block = np.ascontiguousarray(frames.decode(rows, slice(start, start + step)))
            try:
                block.tofile(file)
            except OSError:  # With no room after all, reading is merely slower.
                file.close()
                return
        self._file, self._dtype = file, block.dtype


@dataclass(frozen=True, eq=False)
class Frames:
    """A source seen as (angle, row, pixel), whatever its own order."""

    source: Source
    #: The meaning of each stored axis; "" marks one of length 1.
    axes: tuple[str, ...]
    #: The increasing indices of the frames that count, if not all do.
    picked: Array | None = None
    #: Those of "row" and "pixel" that are stored in reverse.
    flipped: tuple[str, ...] = ()
    decoded: DecodedCopy = field(default_factory=DecodedCopy, kw_only=True)

    @property
    def shape(self) -> tuple[int, int, int]:
        sizes = dict(zip(self.axes, self.source.shape, strict=True))
        count = sizes.get("angle", 1) if self.picked is None else len(self.picked)
        return count, sizes.get("row", 1), sizes.get("pixel", 1)

    @property
    def row_bytes(self) -> int:
        """The size of one row of every frame, as float64."""
        count, _, width = self.shape
        return np.dtype(float).itemsize * count * width

    def uncached(self) -> "Frames":
        """Return the same frames without their decoded copy."""
        return replace(self, decoded=DecodedCopy())

    def chunk_size(self, axis: str) -> int:
        """Return how much of an axis is decoded at once."""
        return dict(zip(self.axes, self.source.chunk_shape, strict=True)).get(axis, 1)

    def read(self, rows: range) -> Array:
        """Return some rows of every frame."""
        wasteful = self.chunk_size("row") > 2 * len(rows)
        values = self.decoded.read(self, rows) if wasteful else None
        return self.decode(rows) if values is None else values

    def decode(self, rows: range, frames: slice = slice(None)) -> Array:
        """Return some rows of some frames, from the source itself."""
        if "row" in self.flipped:
            rows = range(self.shape[1] - rows.stop, self.shape[1] - rows.start)
        if self.picked is None:
            values = self._run(frames, rows)
        else:
            picked = self.picked[frames]
            runs = np.split(picked, np.flatnonzero(np.diff(picked) > 1) + 1)
            values = np.concatenate([self._run(slice(run[0], run[-1] + 1), rows) for run in runs])
        return np.flip(values, tuple(map(IMAGE_AXES.index, self.flipped)))

    def _run(self, frames: slice, rows: range) -> Array:
        wanted = {"angle": frames, "row": slice(rows.start, rows.stop)}
        part = self.source.read(tuple(wanted.get(axis, slice(None)) for axis in self.axes))
        present = [self.axes.index(axis) for axis in IMAGE_AXES if axis in self.axes]
        return np.moveaxis(part, present, range(len(present))).reshape(-1, len(rows), self.shape[2])
