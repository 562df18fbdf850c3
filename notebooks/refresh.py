"""Run the named notebooks, or all, and store their results in them: `make notebooks`."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient
from PIL import Image

from odl_mrt._output.files import atomic_path

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))
_SECONDS_A_CELL = 600  # A first run compiles the library's kernels.
_GREYS = _COLOURS = 128  # The two halves of a picture's palette.


def executed(path: Path) -> nbformat.NotebookNode:
    """Return a notebook with new results, and nothing in it that tells of the machine."""
    notebook = nbformat.read(path, as_version=4)
    settings = {"timeout": _SECONDS_A_CELL, "record_timing": False, "coalesce_streams": True}
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **settings).execute()
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _is_chatter(output, path)]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):
                    output.data["image/png"] = _compact(output.data["image/png"])
    return notebook


def _is_chatter(output: nbformat.NotebookNode, path: Path) -> bool:
    """Whether an output is a progress bar or a log. A warning is not to be hidden."""
    if output.get("name") != "stderr":
        return False
    if "Warning" in output.text:
        raise RuntimeError(f"{path.name} warns: {output.text}")
    return True


def _compact(encoded: str) -> str:
    """Return a PNG in under half the room. Its greys keep an even scale, so images stay true."""
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB"))
    grey = np.ptp(pixels, axis=-1) == 0
    colours = Image.fromarray(pixels * ~grey[..., None]).quantize(_COLOURS)
    codes = np.where(grey, pixels[..., 0] // (256 // _GREYS), _GREYS + np.asarray(colours))
    picture, buffer = Image.fromarray(codes), io.BytesIO()
    picture.putpalette([*np.linspace(0, 255, _GREYS, dtype=int).repeat(3), *colours.getpalette()])
    picture.save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        notebook = executed(path)
        with atomic_path(path, overwrite=True) as scratch:
            nbformat.write(notebook, scratch)
        print(f"{path.name}: {path.stat().st_size // 1000} kB", flush=True)
