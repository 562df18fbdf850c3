"""Work split into slabs, run on Dask, and kept on disk so that an interrupted run resumes."""

import glob
import json
import secrets
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from odl_mrt._checks import Array, integer
from odl_mrt._files import claimed, put_in_place
from odl_mrt._threads import get_num_threads, thread_limit
from odl_mrt.io._formats.numpy_files import open_npy
from odl_mrt.io._frames import Unpacked
from odl_mrt.io._sources import Index, Source
from odl_mrt.io._stamps import collecting_receipts
from odl_mrt.io.scan_file import ScanFile

#: What a slab has to tell, in JSON's types.
Facts: TypeAlias = dict[str, Any]
#: From some rows or slices to an array with them on axis 1, or None, and its facts.
Work: TypeAlias = Callable[[range], tuple[Array | None, Facts]]
#: Called with the name of a stage, the number of its slabs that are done, and their total.
Progress: TypeAlias = Callable[[str, int, int], object]

SLAB_BYTES = 2**26
_MOST_ROWS = 32  # So that a small volume, too, is shared out and can resume.
_TOKEN_LENGTH = 16
_MARKS = "[!.]*.json"  # One for each finished slab.
_CONNECT_SECONDS = 10


@dataclass(frozen=True, eq=False)
class Slabs(Source):
    """The arrays of a stage, joined along axis 1 but left on disk."""

    parts: tuple[Source, ...]

    def read(self, index: Index) -> Array:
        start, stop, _ = index[1].indices(self.shape[1])
        pieces = []
        for part in self.parts:
            if start < part.shape[1] and stop > 0:
                pieces.append(part.read((index[0], slice(max(start, 0), stop), index[2])))
            start, stop = start - part.shape[1], stop - part.shape[1]
        return np.concatenate(pieces, axis=1)


class Run:
    """The stages of one job, with their finished slabs in `folder`."""

    def __init__(self, folder: Path, client: Any, progress: Progress | None) -> None:
        self._folder, self._client, self._progress = folder, client, progress
        #: The number of slabs that an earlier run had finished.
        self.resumed = 0

    def stage(self, name: str, work: Work, slabs: list[range]) -> list[Facts]:
        """Do `work` on each slab that is not done yet, and return the facts of all."""
        paths = {slab: self._path(name, slab).with_suffix(".json") for slab in slabs}
        pending = {slab: path for slab, path in paths.items() if not path.exists()}
        done = len(slabs) - len(pending)
        self.resumed += done

        def advance(count: int = 1) -> None:
            nonlocal done
            done += count
            if self._progress is not None:
                self._progress(name, done, len(slabs))

        advance(0)
        if pending and self._client is None:
            _run_here(work, pending, advance)
        elif pending:
            _run_on_cluster(self._client, work, pending, advance)
        return [json.loads(path.read_text()) for path in paths.values()]

    def arrays(self, name: str, slabs: list[range]) -> Slabs:
        """Return the arrays of a stage that has run."""
        parts = tuple(open_npy(self._path(name, slab)) for slab in slabs)
        first, _, last = parts[0].shape
        return Slabs((first, sum(part.shape[1] for part in parts), last), parts[0].dtype, parts)

    def _path(self, name: str, slab: range) -> Path:
        return self._folder / f"{name}-{slab.start}-{slab.stop}.npy"


def rows_per_slab(row_bytes: int, slab_rows: int | None, most: int = _MOST_ROWS) -> int:
    """Return the thickness of a slab. It ignores the machine, so any machine can resume."""
    if slab_rows is not None:
        return integer("slab_rows", slab_rows)
    return min(most, max(1, SLAB_BYTES // row_bytes))


def split(rows: range, step: int) -> list[range]:
    """Return `rows` in runs of `step`."""
    return [rows[start : start + step] for start in range(0, len(rows), step)]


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
    with claimed(target) as scratch, _client_of(cluster) as client:
        touched = _last_touched(scan)
        if not _made_from(scan, folder):
            _remove(folder)
        folder.mkdir(exist_ok=True)
        try:
            yield Run(folder, client, progress), scratch
            afresh = replace(scan, frames=replace(scan.frames, unpacked=Unpacked()))
            if _last_touched(scan) != touched and not _made_from(afresh, folder):
                raise ValueError("the input was replaced while it was being read; start again")
            put_in_place(scratch, target, overwrite=overwrite)
        except BaseException as error:
            if isinstance(error, ValueError | TypeError) or not any(folder.glob(_MARKS)):
                _remove(folder)
            raise
        for finished in folder.parent.glob(glob.escape(prefix) + "[0-9a-f]" * _TOKEN_LENGTH):
            _remove(finished)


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


@contextmanager
def _client_of(cluster: Any) -> Iterator[Any]:
    if cluster is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("a `cluster` needs the extra odl-mrt[cluster]; install it") from error
    if isinstance(cluster, Client):
        yield cluster
    elif isinstance(cluster, str) and cluster.strip():
        with Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
            yield client
    else:
        raise TypeError(f"`cluster` must be a distributed.Client or an address, got {cluster!r}")


def _do_slab(work: Work, start: int, stop: int, path: Path, threads: int) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"a worker cannot see {path.parent}; workers need the input and the output's folder "
            "at the same paths as the client"
        )
    with thread_limit(threads), collecting_receipts() as receipts:
        array, facts = work(range(start, stop))
    if array is not None:
        _save(
            path.with_suffix(".npy"), lambda scratch: np.save(scratch, np.ascontiguousarray(array))
        )
    mark = json.dumps(facts | {"receipts": receipts})
    _save(path, lambda scratch: scratch.write_text(mark))  # Last, as it says that the slab is done.


def _save(path: Path, write: Callable[[Path], object]) -> None:
    # A name of its own, as a cluster may run a slab twice.
    scratch = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        write(scratch)
        put_in_place(scratch, path, overwrite=True)
    finally:
        scratch.unlink(missing_ok=True)


def _tasks(work: Work, pending: dict[range, Path], threads: int) -> list[Any]:
    import dask

    # One node holds the work, so that a scan which is in memory is sent only once.
    shared = dask.delayed(partial(work), pure=False, traverse=False)
    task = dask.delayed(_do_slab, pure=False)
    return [task(shared, slab.start, slab.stop, path, threads) for slab, path in pending.items()]


def _run_here(work: Work, pending: dict[range, Path], advance: Callable[[], None]) -> None:
    import dask

    num_workers = min(get_num_threads(), len(pending))
    tasks = _tasks(work, pending, get_num_threads() // num_workers)
    keys = {task.key for task in tasks}

    def finished(key: object, *_: object) -> None:
        if key in keys:
            advance()

    with ExitStack() as stack:
        scheduling: dict[str, Any] = {"scheduler": "synchronous"}
        if num_workers > 1:  # A pool of our own, so that no slab is still running once we leave.
            pool = stack.enter_context(ThreadPoolExecutor(num_workers))
            scheduling = {"scheduler": "threads", "pool": pool}
        dask.compute(*tasks, callbacks=[(None, None, None, finished, None)], **scheduling)


def _run_on_cluster(
    client: Any, work: Work, pending: dict[range, Path], advance: Callable[[], None]
) -> None:
    from distributed import CancelledError, KilledWorker, as_completed

    # Dask gives a worker one task for each of its threads, so a task takes one thread.
    futures = client.compute(_tasks(work, pending, threads=1))
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            future.release()  # Or Dask would redo it, should its worker be lost.
            advance()
    except (CancelledError, KilledWorker) as error:
        raise ConnectionError(f"the cluster gave up; run again to resume. {error}") from error
    finally:
        if client.status == "running":
            client.cancel(futures)
