"""Telling whether the files behind a scan are still the ones that were opened."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

import numpy as np

from odl_mrt._checks import Array

#: The name, size and time of each file.
Stamp: TypeAlias = tuple[tuple[str, int, int], ...]
#: The start and stop of some stored rows, and a checksum of what they read as.
Receipt: TypeAlias = tuple[int, int, int]

_receipts: ContextVar[list[Receipt] | None] = ContextVar("odl_mrt_receipts", default=None)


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
def collecting_receipts() -> Iterator[list[Receipt]]:
    """Yield a list that gains a receipt whenever this thread reads rows of a `ScanFile`."""
    receipts: list[Receipt] = []
    token = _receipts.set(receipts)
    try:
        yield receipts
    finally:
        _receipts.reset(token)


def issue_receipt(rows: range, arrays: Iterable[Array]) -> None:
    """Record what some rows read as, if anyone is collecting."""
    if (receipts := _receipts.get()) is not None:
        checksum = 0
        for array in arrays:
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        receipts.append((rows.start, rows.stop, checksum))
