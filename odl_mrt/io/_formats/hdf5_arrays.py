"""The values of an HDF5 dataset, through its links, filters and virtual layout.

HDF5 reads whatever it cannot find or open as zeros, with no error. So a virtual dataset is
taken apart here, and each of its sources is checked and read by itself, one open file at a time.
"""

import itertools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._output.files import NO_LOCKS
from odl_mrt.io._sources import DamagedFileError, Index, Source, parsing

#: For each axis, the increasing indices that are meant.
Region: TypeAlias = tuple[Array, ...]

# The seams between a detector's modules are left out of every frame, and take less than this.
_WIDEST_SEAMS = 0.1


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield an HDF5 file. With no cache, only the wanted part of a plain chunk is read."""
    with parsing(path, "an HDF5 file"), _open(path) as file:
        yield file


def _open(path: Path) -> Any:
    """Open a file with HDF5's default locking or, if that fails, with another setting.

    A file system may have no locks. And if this process has the file open already, HDF5 insists
    on the same setting.
    """
    import h5py

    for locking in (None, False, True):
        try:
            return h5py.File(path, "r", rdcc_nbytes=0, locking=locking)
        except OSError as error:
            lacks_locks = error.errno in NO_LOCKS and "lock" in str(error)
            if not lacks_locks and "locking" not in str(error):
                raise
    return h5py.File(path, "r", rdcc_nbytes=0, locking="best-effort")


def locate(name: str, beside: Path, variable: str) -> Path | None:
    """Find a file that `beside` refers to, where HDF5 looks; `variable` lists more folders."""
    given = Path(name)
    relative = given.name if given.is_absolute() else given
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(beside.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [beside.parent, Path(), beside.resolve().parent]
    places = [given] * given.is_absolute() + [Path(folder, relative) for folder in folders]
    return next((place.absolute() for place in places if place.is_file()), None)


def follow(group: Any, key: str | bytes) -> Any:
    """Return a group's member, or None; if a linked file cannot be opened, say why."""
    import h5py

    if (item := group.get(key)) is None:
        link, home = group.get(key, getlink=True), Path(group.file.filename)
        if isinstance(link, h5py.ExternalLink) and (
            linked := locate(link.filename, home, "HDF5_EXT_PREFIX")
        ):
            with opened(linked):
                pass
    return item


@dataclass(frozen=True, eq=False)
class Dataset(Source):
    """An HDF5 dataset, which is checked before its first value is read."""

    path: Path
    #: Bytes if it is not UTF-8, as h5py has it.
    name: str | bytes
    #: MATLAB stores the axes in reverse.
    transposed: bool

    @cached_property
    def _stored(self) -> "_Plain | _Virtual":
        stored = _describe(self.path, self.name, {}, ())
        stored.check(tuple(map(np.arange, stored.shape)))
        return stored

    def check(self) -> None:
        _ = self._stored

    @property
    def files(self) -> set[Path]:
        return self._stored.files

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return self._stored.chunk_shape[:: -1 if self.transposed else 1]

    def read(self, index: Index) -> Array:
        stored, index = self._stored, index[:: -1 if self.transposed else 1]
        region = tuple(
            np.arange(size)[part] for size, part in zip(stored.shape, index, strict=True)
        )
        values = stored.read(region)
        return values.T if self.transposed else values


@dataclass(frozen=True, eq=False)
class _Plain:
    path: Path
    name: str | bytes
    shape: tuple[int, ...]
    files: set[Path]
    #: The extent of a chunk, and the corners of those that were written, unless all were.
    chunk: tuple[int, ...]
    written: set[tuple[int, ...]] | None
    #: The names of its filters, by their numbers.
    filters: dict[int, str]

    @classmethod
    def of(cls, item: Any) -> "_Plain":
        path, plan = Path(item.file.filename).absolute(), item.id.get_create_plist()
        filters = {
            number: name.decode(errors="replace").split(";")[0]
            for number, _, _, name in map(plan.get_filter, range(plan.get_nfilters()))
        }
        chunk, corners, files = item.chunks or item.shape, set[tuple[int, ...]](), {path}
        if item.chunks:
            needed = math.prod(-(-size // n) for size, n in zip(item.shape, chunk, strict=True))
            if not (complete := item.id.get_num_chunks() >= needed):
                item.id.chunk_iter(lambda info: corners.add(info.chunk_offset))
        elif item.external:
            files |= {Path(name).absolute() for name, _, _ in item.external}
            held = [min(size, os.path.getsize(name) - at) for name, at, size in item.external]
            complete = sum(held) >= item.nbytes
        else:
            complete = item.id.get_storage_size() > 0
        return cls(
            path, item.name, item.shape, files, chunk, None if complete else corners, filters
        )

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return self.chunk if self.filters else (1,) * len(self.shape)

    def check(self, region: Region) -> None:
        import h5py

        if self.written is not None:
            corners = [
                np.unique(i - i % n).tolist() for i, n in zip(region, self.chunk, strict=True)
            ]
            if not self.written.issuperset(itertools.product(*corners)):
                raise DamagedFileError(f"{self.name!r} in {self.path} was never written in full")
        self._load_filters()
        for number, name in self.filters.items():
            if not h5py.h5z.filter_avail(number):
                raise ValueError(
                    f"{self.name!r} in {self.path} needs the HDF5 filter {number} {name!r}, which "
                    "hdf5plugin lacks; put its plug-in on HDF5_PLUGIN_PATH"
                )

    def _load_filters(self) -> None:
        import h5py

        if not all(map(h5py.h5z.filter_avail, self.filters)):  # In each process that reads.
            import hdf5plugin  # noqa: F401

    def read(self, region: Region) -> Array:
        self._load_filters()
        box = tuple(slice(indices[0], indices[-1] + 1) for indices in region)
        try:
            with opened(self.path) as file:
                values = np.asarray(file[self.name][box])
        except DamagedFileError as error:
            used = ", ".join(f"{number} {name}".strip() for number, name in self.filters.items())
            raise DamagedFileError(str(error) + f"; its filters are {used}" * bool(used)) from error
        if values.shape == tuple(map(len, region)):
            return values
        return values[np.ix_(*(indices - indices[0] for indices in region))]


@dataclass(frozen=True, eq=False)
class _Part:
    """A region of a virtual dataset, and the region of a source that fills it."""

    here: Region
    there: Region
    source: "_Plain | _Virtual"

    @cached_property
    def _paired_axes(self) -> dict[int, int] | None:
        """The source's axis for each of ours that is longer than 1; None if they are reshaped."""
        ours, theirs = (
            {axis: len(indices) for axis, indices in enumerate(region) if len(indices) > 1}
            for region in (self.here, self.there)
        )
        alike = list(ours.values()) == list(theirs.values())
        return dict(zip(ours, theirs, strict=True)) if alike else None

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        if (paired := self._paired_axes) is None:
            return tuple(map(len, self.here))
        chunk = self.source.chunk_shape
        return tuple(chunk[paired[axis]] if axis in paired else 1 for axis in range(len(self.here)))

    def overlap(self, region: Region) -> tuple[list[Array], list[Array]] | None:
        """Return where the common indices stand in `region` and in `here`, if there are any."""
        places, picks = [], []
        for wanted, held in zip(region, self.here, strict=True):
            found = np.minimum(np.searchsorted(wanted, held), len(wanted) - 1)
            picks.append(np.flatnonzero(wanted[found] == held))
            places.append(found[picks[-1]])
            if not len(picks[-1]):
                return None
        return places, picks

    def needed(self, picks: list[Array]) -> Region:
        """Return the region of the source that holds these of `here`."""
        there = list(self.there)
        for ours, theirs in (self._paired_axes or {}).items():
            there[theirs] = there[theirs][picks[ours]]
        return tuple(there)

    def read(self, picks: list[Array]) -> Array:
        values = self.source.read(self.needed(picks))
        if self._paired_axes is None:
            return values.reshape([len(indices) for indices in self.here])[np.ix_(*picks)]
        return values.reshape([len(pick) for pick in picks])


@dataclass(frozen=True, eq=False)
class _Virtual:
    label: str
    shape: tuple[int, ...]
    dtype: np.dtype
    parts: tuple[_Part, ...]
    files: set[Path]

    @cached_property
    def chunk_shape(self) -> tuple[int, ...]:
        chunks = [(1,) * len(self.shape), *(part.chunk_shape for part in self.parts)]
        return tuple(np.max(chunks, axis=0).tolist())

    @cached_property
    def _coverage(self) -> Array:
        """The share of each frame that some source fills."""
        covered = np.zeros(self.shape[:1] or 1)
        for part in self.parts:
            covered[part.here[:1]] += math.prod(map(len, part.here[1:]))
        return covered / math.prod(self.shape[1:])

    @cached_property
    def _has_seams(self) -> bool:
        share = self._coverage
        return len(self.shape) == 3 and np.ptp(share) == 0 and 1 - _WIDEST_SEAMS < share[0] < 1

    def _hole(self) -> DamagedFileError:
        return DamagedFileError(
            f"{self.label} is virtual, and has no source for some of its values"
        )

    def check(self, region: Region) -> None:
        if self._coverage[region[:1]].min(initial=1) < 1 and not self._has_seams:
            raise self._hole()
        for part in self.parts:
            if overlap := part.overlap(region):
                part.source.check(part.needed(overlap[1]))

    def read(self, region: Region) -> Array:
        """Return the values, with NaN in the seams."""
        shape = tuple(map(len, region))
        dtype = np.result_type(self.dtype, np.float32) if self._has_seams else self.dtype
        values, empty = np.empty(shape, dtype), np.ones(shape, bool)
        for part in self.parts:
            if overlap := part.overlap(region):
                places, piece = np.ix_(*overlap[0]), part.read(overlap[1])
                if piece.dtype.kind == "f" != values.dtype.kind:  # It has seams of its own.
                    values = values.astype(piece.dtype)
                values[places], empty[places] = piece, False
        if empty.any():
            if not self._has_seams:
                raise self._hole()
            values[empty] = np.nan
        return values


_Known: TypeAlias = dict[tuple[Path, str], _Plain | _Virtual]


def _describe(
    path: Path, name: str | bytes, known: _Known, above: tuple[Any, ...]
) -> _Plain | _Virtual:
    """Return a dataset with all its sources; `above` are the virtual ones that led to it."""
    import h5py

    key, label = (path.resolve(), os.fsdecode(name).strip("/")), f"{name!r} in {path}"
    if key in above:
        raise DamagedFileError(f"{label} is virtual, and takes its values from itself")
    if key in known:
        return known[key]
    with opened(path) as file:
        if not isinstance(item := follow(file, name), h5py.Dataset):
            raise DamagedFileError(f"{path} lacks the dataset {name!r}, which the scan refers to")
        if not item.is_virtual:
            known[key] = _Plain.of(item)
            known[key].files.add(path)
            return known[key]
        home, mappings = Path(item.file.filename).absolute(), item.virtual_sources()
        shape, dtype = item.shape, np.dtype(item.dtype.str)

    parts = []
    for mapping in mappings:
        for file_name, member, here in _blocks(mapping, shape, label):
            found = home if file_name == "." else locate(file_name, home, "HDF5_VDS_PREFIX")
            if found is None:
                raise DamagedFileError(
                    f"{label} takes its values from {file_name!r}, which is missing"
                )
            source = _describe(found, member, known, (*above, key))
            there = _region(mapping.src_space, source.shape, label)
            if math.prod(map(len, here)) != math.prod(map(len, there)):
                raise DamagedFileError(
                    f"{label} takes values from {member!r} in {found}, whose shape {source.shape} "
                    "does not hold them"
                )
            parts.append(_Part(here, there, source))
    files = {path, home}.union(*(part.source.files for part in parts))
    known[key] = _Virtual(label, shape, dtype, tuple(parts), files)
    return known[key]


def _blocks(mapping: Any, shape: tuple[int, ...], label: str) -> Iterator[tuple[str, str, Region]]:
    """Yield a mapping's file, dataset and region; several, if ``%b`` in a name counts blocks."""
    import h5py

    here, names = _region(mapping.vspace, shape, label), (mapping.file_name, mapping.dset_name)
    regions = [here]
    if any("%b" in name.replace("%%", "") for name in names):
        _, _, counts, blocks = mapping.vspace.get_regular_hyperslab()
        axis = counts.index(h5py.h5s.UNLIMITED)
        starts = range(0, len(here[axis]), blocks[axis])
        regions = [
            (*here[:axis], here[axis][k:][: blocks[axis]], *here[axis + 1 :]) for k in starts
        ]
    for number, region in enumerate(regions):
        file_name, member = (
            "%".join(piece.replace("%b", str(number)) for piece in name.split("%%"))
            for name in names
        )
        if all(map(len, region)):
            yield file_name, member, region


def _region(space: Any, shape: tuple[int, ...], label: str) -> Region:
    """Return what an HDF5 selection picks of an array of this shape."""
    import h5py

    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return tuple(map(np.arange, shape))
    if space.get_select_type() == h5py.h5s.SEL_NONE or len(space.shape) != len(shape):
        return tuple(np.arange(0) for _ in shape)
    if space.is_regular_hyperslab():
        region = []
        for size, start, stride, count, block in zip(
            shape, *space.get_regular_hyperslab(), strict=True
        ):
            steps = np.arange(max(0, min(size - start, (count - 1) * stride + block)))
            region.append(start + (steps if count == 1 else steps[steps % stride < block]))
        return tuple(region)
    corners = space.get_select_hyper_blocklist().astype(int)
    listed = [
        np.unique(np.concatenate([np.arange(low, high + 1) for low, high in corners[:, :, axis]]))
        for axis in range(len(shape))
    ]
    if math.prod(map(len, listed)) != space.get_select_npoints():
        raise ValueError(f"{label} is virtual and not laid out on a grid; save it as a plain array")
    return tuple(indices[indices < size] for indices, size in zip(listed, shape, strict=True))
