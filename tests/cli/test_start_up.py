"""What a command loads and compiles, each in a process of its own."""

import os
import subprocess
import sys

import numpy as np

import odl_mrt as mrt

COMMANDS = """
import sys
from odl_mrt.cli import main
for line in sys.argv[1:]:
    assert main(line.split()) == 0
    print("numba" in sys.modules, file=sys.stderr)
"""


def test_folding_needs_no_numba_and_compiling_is_announced_once(tmp_path):
    sinogram = mrt.phantoms.Gaussian(0.2).sinogram(mrt.parallel_geometry(30, 0.05, 25))
    np.save(tmp_path / "scan.npy", sinogram.data)

    def messages(*commands):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        arguments = [sys.executable, "-c", COMMANDS, *commands]
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        return subprocess.run(arguments, check=True, **options).stderr

    folding = "fold scan.npy folded.npy --compression 3 --angles 0:174 --quiet"
    first = messages(folding, "reconstruct scan.npy first.npy --angles 0:174 --disable check")
    assert first.startswith("False\n")
    assert first.count("note: compiling") == 1
    assert "compiling" not in messages(
        "reconstruct scan.npy second.npy --angles 0:174 --disable check"
    )
