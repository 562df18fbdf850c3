"""Doing the work on some slabs with Dask, on this machine's threads or on a cluster."""

import json
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from odl_mrt._execution.threads import get_num_threads, thread_limit
from odl_mrt._output.files import put_in_place
from odl_mrt.io.storage.changes import recording_checksums
from odl_mrt.preprocessing.findings import Findings
from odl_mrt.preprocessing.slab import Slab

#: A function that takes some rows or slices, and returns their slab, if any, and its findings.
Work: TypeAlias = Callable[[range], tuple[Slab | None, Findings]]

_CONNECT_SECONDS = 10


@contextmanager
def client_of(cluster: Any) -> Iterator[Any]:
    """Yield the client for a `cluster` argument, or None for this machine."""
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


def do_slabs(
    client: Any, work: Work, pending: dict[range, Path], advance: Callable[[], None]
) -> None:
    """Save each slab's findings at its path and its arrays beside it, and then call `advance`."""
    if client is None:
        _run_here(work, pending, advance)
    else:
        _run_on_cluster(client, work, pending, advance)


def _do_slab(work: Work, start: int, stop: int, path: Path, threads: int) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"a worker cannot see {path.parent}; workers need the input and the output's folder "
            "at the same paths as the client"
        )
    with thread_limit(threads), recording_checksums() as checksums:
        slab, findings = work(range(start, stop))
    arrays = {} if slab is None else slab.arrays()
    arrays.pop("dead", None)  # What is still dead is NaN.
    for name, array in arrays.items():
        _save(path.with_suffix(f".{name}.npy"), partial(np.save, arr=np.ascontiguousarray(array)))
    mark = json.dumps(findings | {"checksums": checksums, "arrays": [*arrays]})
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
