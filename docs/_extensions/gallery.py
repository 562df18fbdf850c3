"""A Sphinx extension that appends the notebooks' stored pictures to the page `gallery`."""

import base64
import os
import re
from collections.abc import Iterator
from pathlib import Path

import nbformat

PAGE = "gallery"


def pictures(path: Path) -> tuple[str, dict[str, list[bytes]]]:
    """Return a notebook's title, and its PNG pictures by the heading that they stand under."""
    headings, found = [], {}
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            headings += re.findall(r"^#{1,3} (.+)", cell.source, re.MULTILINE)
        for output in cell.get("outputs", []):
            if encoded := output.get("data", {}).get("image/png"):
                found.setdefault(headings[-1], []).append(base64.b64decode(encoded))
    return headings[0], found


def anchor(heading: str) -> str:
    """Return the anchor that MyST gives a heading. It leaves out formulas and punctuation."""
    return re.sub(r"\$.*?\$|[^\w -]", "", heading).lower().replace(" ", "-")


def section(notebook: Path, source: Path, folder: Path) -> Iterator[str]:
    """Save a notebook's pictures in `folder`, and yield the Markdown blocks that show them."""
    title, found = pictures(notebook)
    yield f"## {title}"
    yield "````{container} gallery"
    for place, (heading, images) in enumerate(found.items()):
        link = f"notebooks/{notebook.name}#{anchor(heading)}"
        for number, image in enumerate(images):
            file = folder / f"{notebook.stem}-{place}-{number}.png"
            file.write_bytes(image)
            yield f"[![](<{Path(os.path.relpath(file, source)).as_posix()}>){heading}]({link})"
    yield "````"


def _append_pictures(app, page: str, text: list[str]) -> None:
    if page == PAGE:
        folder = Path(app.doctreedir, PAGE)
        folder.mkdir(parents=True, exist_ok=True)
        for notebook in sorted(Path(app.srcdir).glob("notebooks/*.ipynb")):
            text[0] += "\n" + "\n\n".join(section(notebook, app.srcdir, folder)) + "\n"


def setup(app) -> dict[str, bool]:
    """Register the extension. The page is made anew in every build."""
    app.connect("source-read", _append_pictures)
    app.connect("env-get-outdated", lambda *_: [PAGE])
    return {"parallel_read_safe": True}
