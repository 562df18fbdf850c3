"""Work split into slabs, which are kept on disk so that an interrupted run resumes."""

import glob
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from odl_mrt._checks import Progress, integer
from odl_mrt._files import claimed, put_in_place
from odl_mrt.io.scan_file import ScanFile
from odl_mrt.io.staging import SavedSlabs
from odl_mrt.io.stamps import collecting_receipts
from odl_mrt.preprocessing.slab import split
from odl_mrt.volumes._scheduling import Facts, Work, client_of, do_slabs

_SLAB_BYTES = 2**26
_MOST_ROWS = 32  # So that a small volume, too, is shared out and can resume.
_TOKEN_LENGTH = 16
_MARKS = "[!.]*.json"  # One for each finished slab.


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

    def stage(self, name: str, work: Work, slabs: list[range]) -> list[Facts]:
        """Do `work` on each slab that is not done yet, and return the facts of all."""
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
        return SavedSlabs.of([_arrays_of(self._path(name, slab)) for slab in slabs])

    def _path(self, name: str, slab: range) -> Path:
        return self._folder / f"{name}-{slab.start}-{slab.stop}.json"


def rows_per_slab(row_bytes: int, slab_rows: int | None, most: int = _MOST_ROWS) -> int:
    """Return the thickness of a slab. It ignores the machine, so any machine can resume."""
    if slab_rows is not None:
        return integer("slab_rows", slab_rows)
    return min(most, max(1, _SLAB_BYTES // row_bytes))


def middle_of(rows: range) -> range:
    """Return the one of `rows` that a picture shows."""
    return rows[len(rows) // 2 :][:1]


def row_slabs(scan: ScanFile, slab_rows: int | None, growth: float = 1.0) -> list[range]:
    """Return the slabs of a scan's rows, each row of which the work makes `growth` times as big."""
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

    Its slabs outlive an interruption or an error of the system, but not success or a fault in the
    input. Only a run with the same geometry, options and `settings` finds them again, and it takes
    them over only if the rows that they were made from still read the same. A file's time cannot
    tell that: a copy may keep it, and opening HDF5 for writing changes it.
    """
    from dask.base import tokenize

    header = (vars(scan.setup), scan.folded, scan.threshold, scan.bandwidth, scan.anchor)
    token = tokenize(version("odl-mrt"), header, vars(scan.options), settings)
    prefix = f"{target.name}.slabs-"
    folder = target.absolute().with_name(prefix + token[:_TOKEN_LENGTH])
    scan.frames.unpacked.rows, scan.frames.unpacked.folder = scan.rows, folder.parent
    with claimed(target) as scratch, client_of(cluster) as client:
        touched = _last_touched(scan)
        if not _made_from(scan, folder):
            _remove(folder)
        folder.mkdir(exist_ok=True)
        try:
            yield Run(folder, client, progress), scratch
            afresh = replace(scan, frames=scan.frames.afresh())
            if _last_touched(scan) != touched and not _made_from(afresh, folder):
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


def _last_touched(scan: ScanFile) -> list[int]:
    return [Path(name).stat().st_ctime_ns for name, _, _ in scan.stamp]


def _made_from(scan: ScanFile, folder: Path) -> bool:
    """Whether the rows behind every finished slab read the same from `scan`."""
    marks = [json.loads(mark.read_text()) for mark in folder.glob(_MARKS)]
    whole = replace(scan, rows=range(scan.frames.shape[1]))
    for receipt in sorted({tuple(receipt) for mark in marks for receipt in mark["receipts"]}):
        if receipt[1] > whole.num_rows:
            return False
        with collecting_receipts() as now:
            whole.read_frames(range(*receipt[:2]))
        if now != [receipt]:
            return False
    return True


def _remove(folder: Path) -> None:
    for mark in folder.glob(_MARKS):  # First, so that a kill leaves none without its array.
        mark.unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
