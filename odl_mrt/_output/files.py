"""Atomic writing of files, with a lock that keeps two runs from writing the same one."""

import errno
import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: The errors of a file system without locks. 524 is ENOTSUPP, which is meant to be internal to the
#: Linux kernel, but which some file systems return.
NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, 524)


def check_suffix(path: FilePath, known: tuple[str, ...]) -> str:
    """Return the extension that chooses a file's format."""
    if (suffix := Path(path).suffix.lower()) not in known:
        raise ValueError(f"cannot write {path}: its name must end in {', '.join(known)}")
    return suffix


def check_target(path: FilePath, *, overwrite: bool) -> Path:
    """Return `path` if a file may be written there; call it before long work."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; give `overwrite` to replace it")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"cannot write {target}: the folder {target.parent} is read-only")
    return target


@contextmanager
def claimed(target: Path) -> Iterator[Path]:
    """Lock `target` against other runs, and yield a scratch path beside it with the same suffix.

    The system releases the lock of a run that is killed. The names of its hidden files follow from
    the target's, so the next run removes them. Where the file system has no locks, each run gets a
    scratch path of its own, so that the output never mixes the work of two runs.
    """
    from filelock import FileLock, Timeout

    stem = f".partial-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}"
    scratch, marker = (target.absolute().with_name(stem + end) for end in (target.suffix, ".lock"))
    lock = FileLock(marker, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise BlockingIOError(f"another run is writing {target}; wait for it to end") from None
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        scratch = scratch.with_stem(f"{stem}-{secrets.token_hex(6)}")
    try:
        scratch.unlink(missing_ok=True)
        yield scratch
    except OSError as error:
        # NumPy reports an incomplete write without an errno.
        if error.errno in _NO_ROOM or "requested and" in str(error):
            cause = os.strerror(error.errno or errno.ENOSPC)
            raise OSError(error.errno or errno.ENOSPC, f"cannot write {target}: {cause}") from error
        raise
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)
            marker.unlink()  # Before the release, or this could remove the next run's lock.
        lock.release()


def put_in_place(scratch: Path, target: Path, *, overwrite: bool) -> None:
    """Flush a finished scratch file to disk, and rename it to `target`."""
    # Without the flush, a power cut could leave the new name on a file that has no contents yet.
    with scratch.open("r+b") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:  # Lack of support for fsync gives the same errors as for locks.
            if error.errno not in NO_LOCKS:
                raise
    scratch.replace(check_target(target, overwrite=overwrite))


@contextmanager
def atomic_path(path: FilePath, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` on success."""
    target = check_target(path, overwrite=overwrite)
    with claimed(target) as scratch:
        yield scratch
        put_in_place(scratch, target, overwrite=overwrite)
