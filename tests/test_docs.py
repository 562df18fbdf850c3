import importlib
import re
from collections import Counter

import nbformat
import pytest

from docs._extensions import gallery
from notebooks.refresh import NOTEBOOKS
from tests.support import ROOT
from tests.test_public_api import SUBPACKAGES

DOCS, README = ROOT / "docs", ROOT / "README.md"
MANUAL = sorted([*DOCS.glob("*.md"), *DOCS.glob("api/*.md")])
PAGES = [README, *MANUAL]
MODULES = ["odl_mrt", *(f"odl_mrt.{name}" for name in SUBPACKAGES)]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, example in enumerate(examples(page), 1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)


def test_the_readmes_links_lead_somewhere():
    """Sphinx checks those of the manual."""
    links = re.findall(r'(?:\]\(|src=")(?!http)([^)"#]+)#?([^)"]*)', README.read_text("utf-8"))
    assert ("docs/start.md", "") in links
    for file, heading in links:
        assert (ROOT / file).exists()
        if heading:
            headings = re.findall(r"^#+ (.+)", (ROOT / file).read_text("utf-8"), re.MULTILINE)
            assert heading in map(gallery.anchor, headings)


def test_no_two_pages_or_notebooks_share_a_title():
    titles = [page.read_text("utf-8").partition("\n")[0].removeprefix("# ") for page in MANUAL]
    titles += [gallery.pictures(path)[0] for path in NOTEBOOKS]
    assert [title for title, count in Counter(map(str.lower, titles)).items() if count > 1] == []


def test_the_api_index_lists_every_public_name_once():
    tables = re.findall(r":nosignatures:(.*?)```", (DOCS / "api.md").read_text("utf-8"), re.DOTALL)
    listed = [f"odl_mrt.{name}" for table in tables for name in table.split()]
    public = {f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__}
    assert sorted(listed) == sorted(public - set(MODULES))


@pytest.mark.parametrize("module", MODULES)
def test_each_public_module_has_an_api_page(module):
    page = DOCS / "api" / f"{module.rpartition('.')[2]}.md"
    assert f".. automodule:: {module}\n" in page.read_text("utf-8")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_gallery_shows_every_stored_picture(path, tmp_path):
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    shown = re.findall(r"!\[\]\(<(.+?)>\)", "\n".join(gallery.section(path, tmp_path, tmp_path)))
    assert len(set(shown)) == sum("image/png" in data for data in outputs)
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in shown)
