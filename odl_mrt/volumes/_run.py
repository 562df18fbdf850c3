"""Work split into slabs, which are kept on disk so that an interrupted run resumes."""

import glob
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array, Progress, integer
from odl_mrt._output.files import claimed, put_in_place
from odl_mrt.io.scan_file import ScanFile
from odl_mrt.io.storage.changes import recording_checksums
from odl_mrt.preprocessing.findings import Findings
from odl_mrt.preprocessing.slab import Slab, split
from odl_mrt.volumes._scheduling import Work, client_of, do_slabs

_SLAB_BYTES = 2**26
_MOST_ROWS = 32  # So that a small volume, too, is shared out and can resume.
_TOKEN_LENGTH = 16
_MARKS = "[!.]*.json"  # A JSON file marks each finished slab.


@dataclass(frozen=True, eq=False)
class SavedSlabs:
    """The slabs that a stage has left on disk: the rows of each, and its arrays' files by name."""

    files: list[tuple[range, dict[str, Path]]]

    def read(self, rows: range) -> Slab:
        """Return any rows, whichever slabs they lie in."""
        return Slab.of(**{name: self.array(name, rows) for name in self.files[0][1]})

    def array(self, name: str, rows: range, views: slice = slice(None)) -> Array:
        """Return some rows and views of one of the slabs' arrays."""
        pieces = []
        for held, paths in self.files:
            if held.start < rows.stop and rows.start < held.stop:
                own = slice(max(rows.start - held.start, 0), rows.stop - held.start)
                pieces.append(np.array(np.load(paths[name], mmap_mode="r")[views, own]))
        return np.concatenate(pieces, axis=1)


class Run:
    """The stages of one job, with their finished slabs in `folder`."""

    def __init__(self, folder: Path, client: Any, progress: Progress | None) -> None:
        self._folder, self._client, self._progress = folder, client, progress
        #: The number of slabs that an earlier run had finished.
        self.resumed = 0

    @property
    def local_progress(self) -> Progress | None:
        """The function that shows progress, unless the work is done where it cannot be called."""
        return self._progress if self._client is None else None

    def stage(self, name: str, work: Work, slabs: list[range]) -> list[Findings]:
        """Do `work` on each slab that is not done yet, and return the findings of all."""
        paths = {slab: self._path(name, slab) for slab in slabs}
        pending = {slab: path for slab, path in paths.items() if not _is_done(path)}
        done = len(slabs) - len(pending)
        self.resumed += done

        def advance(count: int = 1) -> None:
            nonlocal done
            done += count
            if self._progress is not None:
                self._progress(name, done, len(slabs))

        advance(0)
        if pending:
            do_slabs(self._client, work, pending, advance)
        return [json.loads(path.read_text()) for path in paths.values()]

    def saved(self, name: str, slabs: list[range]) -> SavedSlabs:
        """Return the slabs of a stage that has run."""
        return SavedSlabs([(slab, _arrays_of(self._path(name, slab))) for slab in slabs])

    def _path(self, name: str, slab: range) -> Path:
        return self._folder / f"{name}-{slab.start}-{slab.stop}.json"


def rows_per_slab(row_bytes: int, slab_rows: int | None, most: int = _MOST_ROWS) -> int:
    """Return the thickness of a slab. It is the same on any machine, so any can resume."""
    if slab_rows is not None:
        return integer("slab_rows", slab_rows)
    return min(most, max(1, _SLAB_BYTES // row_bytes))


def middle_of(rows: range) -> range:
    """Return the one of `rows` that a picture shows."""
    return rows[len(rows) // 2 :][:1]


def row_slabs(scan: ScanFile, slab_rows: int | None, growth: float = 1.0) -> list[range]:
    """Split a scan's rows into slabs, for work that makes each row `growth` times as large."""
    most = scan.num_rows if scan.setup.angles is None else _MOST_ROWS
    return split(range(scan.num_rows), rows_per_slab(int(growth * scan.row_bytes), slab_rows, most))


@contextmanager
def resumable(
    target: Path,
    overwrite: bool,
    scan: ScanFile,
    settings: object,
    cluster: Any,
    progress: Progress | None,
) -> Iterator[tuple[Run, Path]]:
    """Yield a run, and the path of the file that becomes `target` when it ends.

    Its slabs are kept after an interruption or an error of the system, and are otherwise removed.
    Only a run with the same geometry, options and `settings` finds them again, and it takes
    them over only if the rows that they were made from still read the same. A file's time cannot
    tell that: a copy may keep it, and opening HDF5 for writing changes it.
    """
    from dask.base import tokenize

    header = (vars(scan.setup), scan.folded, scan.threshold, scan.bandwidth, scan.anchor)
    token = tokenize(version("odl-mrt"), header, vars(scan.options), settings)
    prefix = f"{target.name}.slabs-"
    folder = target.absolute().with_name(prefix + token[:_TOKEN_LENGTH])
    scan.frames.decoded.rows, scan.frames.decoded.folder = scan.rows, folder.parent
    with claimed(target) as scratch, client_of(cluster) as client:
        touched = _change_times(scan)
        if not _slabs_match(scan, folder):
            _remove(folder)
        folder.mkdir(exist_ok=True)
        try:
            yield Run(folder, client, progress), scratch
            uncached = replace(scan, frames=scan.frames.uncached())
            if _change_times(scan) != touched and not _slabs_match(uncached, folder):
                raise ValueError("the input was replaced while it was being read; start again")
            put_in_place(scratch, target, overwrite=overwrite)
        except BaseException as error:
            if isinstance(error, ValueError | TypeError) or not any(folder.glob(_MARKS)):
                _remove(folder)
            raise
        for finished in folder.parent.glob(glob.escape(prefix) + "[0-9a-f]" * _TOKEN_LENGTH):
            _remove(finished)


def _is_done(mark: Path) -> bool:
    """Whether a slab is finished, and no clean-up of the disk has taken its arrays since."""
    return mark.exists() and all(path.exists() for path in _arrays_of(mark).values())


def _arrays_of(mark: Path) -> dict[str, Path]:
    names = json.loads(mark.read_text())["arrays"]
    return {name: mark.with_suffix(f".{name}.npy") for name in names}


def _change_times(scan: ScanFile) -> list[int]:
    return [Path(name).stat().st_ctime_ns for name, _, _ in scan.stamp]


def _slabs_match(scan: ScanFile, folder: Path) -> bool:
    """Whether the rows behind every finished slab read the same from `scan`."""
    marks = [json.loads(mark.read_text()) for mark in folder.glob(_MARKS)]
    whole = replace(scan, rows=range(scan.frames.shape[1]))
    for checksum in sorted({tuple(checksum) for mark in marks for checksum in mark["checksums"]}):
        if checksum[1] > whole.num_rows:
            return False
        with recording_checksums() as now:
            whole.read_frames(range(*checksum[:2]))
        if now != [checksum]:
            return False
    return True


def _remove(folder: Path) -> None:
    for mark in folder.glob(_MARKS):  # First, so that a kill leaves none without its array.
        mark.unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
