"""The slabs that one stage of a run has left on disk for the next."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._formats.numpy_files import open_npy
from odl_mrt.io._sources import Source
from odl_mrt.preprocessing.slab import Slab


@dataclass(frozen=True, eq=False)
class SavedSlabs:
    """Consecutive slabs, each of whose arrays is a .npy file."""

    parts: tuple[dict[str, Source], ...]

    @classmethod
    def of(cls, paths: list[dict[str, Path]]) -> "SavedSlabs":
        return cls(tuple({name: open_npy(path) for name, path in one.items()} for one in paths))

    def read(self, rows: range) -> Slab:
        """Return any rows, whichever slabs they lie in."""
        return Slab.of(**{name: self.array(name, rows) for name in self.parts[0]})

    def array(self, name: str, rows: range, views: slice = slice(None)) -> Array:
        """Return some rows and views of one of the slabs' arrays."""
        start, stop, pieces = rows.start, rows.stop, []
        for source in (part[name] for part in self.parts):
            if start < source.shape[1] and stop > 0:
                pieces.append(source.read((views, slice(max(start, 0), stop), slice(None))))
            start, stop = start - source.shape[1], stop - source.shape[1]
        return np.concatenate(pieces, axis=1)
