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
from support import PUBLIC, ROOT, notebooks

from tools import readme


def test_the_readme_is_rendered_from_the_index():
    for path, content in readme.render().items():
        assert path.read_bytes() == content, "run `make readme`"


def test_every_link_leads_to_a_file():
    texts = {path: path.read_text(encoding="utf-8") for path in ROOT.glob("*.md")}
    for path in notebooks():
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        texts[path] = "".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    links = [
        path.parent / link
        for path, text in texts.items()
        for link in re.findall(r"\]\((?!\w+:)([\w./-]+\.\w+)[#)]", text)
    ]
    assert links and not [link for link in links if not link.exists()]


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
