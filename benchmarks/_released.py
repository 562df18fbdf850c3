"""Processes that run this checkout, or a released commit, which git supplies."""

import io
import multiprocessing
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


class Unavailable(Exception):
    """The released commit cannot be had."""


@contextmanager
def released_package(commit: str) -> Iterator[Path]:
    """Yield a folder that holds `odl_mrt` as it was at a released commit."""
    command = ["git", "-C", str(CHECKOUT), "archive", "--format=zip", commit, "odl_mrt"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"").decode().strip() or error
        raise Unavailable(
            f"cannot get commit {commit} ({cause}); this needs git, and a clone with its history"
        ) from error
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield Path(folder).resolve()


@contextmanager
def process_on(folder: Path) -> Iterator[ProcessPoolExecutor]:
    """Yield a new process that has imported the `odl_mrt` in `folder`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        found = process.submit(_import_from, folder).result()
        if found != folder:
            raise RuntimeError(f"odl_mrt came from {found}, not from {folder}")
        yield process


def _import_from(folder: Path) -> Path:
    sys.path.insert(0, str(folder))
    import odl_mrt

    return Path(odl_mrt.__file__).resolve().parents[1]
