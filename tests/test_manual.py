"""The README is current, links lead somewhere, and the layout is as CONTRIBUTING.md says."""

import json
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from types import ModuleType

import grimp
import pytest
import yaml
from fastcore.nbio import read_nb
from nbdev.processors import FilterDefaults
from support import PUBLIC, ROOT, notebooks

from tools import api, readme


def test_the_readme_is_rendered_from_the_index():
    for path, content in readme.render().items():
        assert path.read_bytes() == content, "run `make readme`"


def test_every_link_leads_to_a_file():
    texts = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("*.md")}
    for path in notebooks():
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        texts[path] = "".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    texts |= (pages := api.pages())
    links = [
        (path.parent / link).resolve()
        for path, text in texts.items()
        for link in re.findall(r"\]\((?!\w+:)([\w./-]+\.\w+)[#)]", text)
    ]
    broken = [str(link) for link in links if not (link.exists() or link in pages)]
    assert links and not broken, broken


def test_the_api_index_leads_to_every_public_name():
    index = (ROOT / "nbs" / "reference" / "api.ipynb").read_text(encoding="utf-8")
    assert [name for name in api.NAMES if f"(api/{api.place(name)})" not in index] == []


def test_the_sidebar_holds_every_page():
    settings = yaml.safe_load((ROOT / "_quarto.yml").read_text(encoding="utf-8"))
    patterns = re.findall(r"[\w/*]+\.(?:ipynb|qmd)", json.dumps(settings["website"]["sidebar"]))
    pages = [*notebooks(), *api.pages()]
    found = [[p for p in pages if p.match(str(ROOT / "nbs" / pattern))] for pattern in patterns]
    assert all(found) and sorted(p for some in found for p in some) == sorted(pages)


def test_a_page_keeps_its_introduction_and_code_but_not_what_is_hidden(monkeypatch):
    monkeypatch.chdir(ROOT)
    notebook = read_nb(ROOT / "nbs" / "core" / "keywords.ipynb")
    opening = notebook.cells[0].source
    FilterDefaults()(notebook)
    page = "\n".join(cell.source for cell in notebook.cells)
    assert opening in page and "def public(" in page and "import raises" not in page


def test_no_imports_form_a_circle():
    """The graph counts imports inside functions and under TYPE_CHECKING."""
    graph = grimp.build_graph("rctbayes", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # the error lists any circle
    assert order.index("rctbayes.core.checks") < order.index("rctbayes")


def test_importing_loads_no_heavy_library():
    code = "import sys, rctbayes; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    heavy = {"pymc", "arviz", "matplotlib", "ipywidgets", "scipy.stats", "nbdev", "fastcore"}
    assert "rctbayes" in loaded and not heavy & set(loaded)


@pytest.mark.parametrize("name", PUBLIC)
def test_no_module_hides_a_public_name(name):
    namespace = import_module(name)
    assert not [n for n in namespace.__all__ if isinstance(getattr(namespace, n), ModuleType)]
