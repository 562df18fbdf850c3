"""Stored arrays that are read in parts. None keeps a file open, so all of them pickle."""

import errno
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array

Index: TypeAlias = tuple[slice, ...]

_BYTES_MAPPED = 2**22
# A library's own errors have no number, and the last two come from seeking to a damaged offset.
_ERRNOS_OF_DAMAGE = (None, 0, errno.EINVAL, errno.EOVERFLOW)
# HDF5 reports these two faults only in its message.
_NO_MEMORY = re.compile(r"memory allocation failed|unable to allocate", re.IGNORECASE)
_IN_USE = re.compile(r"already open|unable to lock|file locking", re.IGNORECASE)


class DamagedFileError(ValueError):
    """A file is empty, cut short or not of the format that its name says."""


@contextmanager
def parsing(path: Path, form: str) -> Iterator[None]:
    """Name the file in whatever a library raises on it, and tell damage from system errors."""
    try:
        yield
    except (DamagedFileError, MemoryError, ImportError):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        if _NO_MEMORY.search(cause):
            raise MemoryError(f"cannot read {path}: {cause}") from error
        if _IN_USE.search(cause):
            message = f"{path} is locked, or open for writing; try again once it is closed"
            raise BlockingIOError(message) from error
        if isinstance(error, OSError) and error.errno not in _ERRNOS_OF_DAMAGE:
            raise OSError(error.errno, os.strerror(error.errno or 0), str(path)) from error
        raise DamagedFileError(f"{path} is damaged, or is not {form}: {cause}") from error


@dataclass(frozen=True, eq=False)
class Source:
    """The shape and type of a stored array. Subclasses read its values."""

    shape: tuple[int, ...]
    dtype: np.dtype
    #: Attributes such as `units` and `axes`, where the file has them.
    labels: dict[str, str] = field(default_factory=dict, kw_only=True)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def read(self, index: Index) -> Array:
        """Return the part that one slice for each axis picks."""
        raise NotImplementedError

    def whole(self) -> Array:
        return self.read((slice(None),) * len(self.shape))

    def check(self) -> None:
        """Refuse an array whose values are not all in the file."""

    @property
    def files(self) -> set[Path]:
        """The files that its values are read from, if they are still on disk."""
        return set()

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        """The shape of the blocks that are decoded whole, whatever part of them is read."""
        return (1,) * len(self.shape)


#: What a file holds, by name: arrays of numbers, text, and why a link leads nowhere.
Entries: TypeAlias = dict[str, Source | str | Exception]


@dataclass(frozen=True, eq=False)
class Loaded(Source):
    """An array of a format that can only be read whole."""

    values: Array

    @classmethod
    def of(cls, values: object, **labels: str) -> "Loaded":
        array = np.asarray(values)
        return cls(array.shape, array.dtype, array, labels=labels)

    def read(self, index: Index) -> Array:
        return self.values[index]


@dataclass(frozen=True, eq=False)
class Contiguous(Source):
    """An array whose bytes lie in one stretch of a file."""

    path: Path
    offset: int
    fortran_order: bool = False

    @property
    def files(self) -> set[Path]:
        return {self.path}

    def check(self) -> None:
        if (missing := self.offset + self.nbytes - self.path.stat().st_size) > 0:
            raise DamagedFileError(
                f"{self.path} is cut short: its array of shape {self.shape} lacks {missing} bytes"
            )

    def read(self, index: Index) -> Array:
        self.check()
        step = -1 if self.fortran_order else 1
        shape, index = self.shape[::step], index[::step]
        if len(shape) < 3:
            part = np.array(np.memmap(self.path, self.dtype, "r", self.offset, shape)[index])
        else:  # A few planes at a time, as the pages of one large map would pile up in memory.
            planes, stride = range(shape[0])[index[0]], self.nbytes // shape[0]
            count, parts = max(1, _BYTES_MAPPED // stride), []
            for first in planes[::count]:
                block = (min(count, planes.stop - first), *shape[1:])
                mapped = np.memmap(self.path, self.dtype, "r", self.offset + stride * first, block)
                parts.append(np.array(mapped[:, *index[1:]]))
            part = np.concatenate(parts)
        return part.T if self.fortran_order else part


@dataclass(frozen=True, eq=False)
class ImageStack(Source):
    """Images of one shape, stacked along a new first axis."""

    images: tuple[Source, ...]

    @property
    def files(self) -> set[Path]:
        return set().union(*(image.files for image in self.images))

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return (1, *max(image.chunk_shape for image in self.images))

    def check(self) -> None:
        for image in self.images:
            image.check()

    def read(self, index: Index) -> Array:
        return np.stack([np.array(image.read(index[1:])) for image in self.images[index[0]]])
