"""Noticing that the files of a scan have changed: by their size and time, or by checksums."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array

#: The name, size and time of each file.
Stamp: TypeAlias = tuple[tuple[str, int, int], ...]
#: The start and stop of some stored rows, and the checksum of their corrected values.
Checksum: TypeAlias = tuple[int, int, int]

_checksums: ContextVar[list[Checksum] | None] = ContextVar("odl_mrt_checksums", default=None)


def stamp_of(files: Iterable[str | Path]) -> Stamp:
    """Return the stamp of some files as they are now."""
    states = {str(file): Path(file).stat() for file in files}
    return tuple(sorted((name, state.st_size, state.st_mtime_ns) for name, state in states.items()))


def check_unchanged(stamp: Stamp) -> None:
    """Refuse to go on if a file was written to or replaced."""
    for then, now in zip(stamp, stamp_of(name for name, _, _ in stamp), strict=True):
        if now != then:
            raise OSError(f"{then[0]} was changed while it was being read; try again")


@contextmanager
def recording_checksums() -> Iterator[list[Checksum]]:
    """Yield a list that gains a checksum whenever this thread reads rows of a `ScanFile`."""
    checksums: list[Checksum] = []
    token = _checksums.set(checksums)
    try:
        yield checksums
    finally:
        _checksums.reset(token)


def record_checksum(rows: range, arrays: Iterable[Array]) -> None:
    """Record the checksum of some rows, if this thread is within `recording_checksums`."""
    if (checksums := _checksums.get()) is not None:
        checksum = 0
        for array in arrays:
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        checksums.append((rows.start, rows.stop, checksum))
