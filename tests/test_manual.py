"""The README is current, links lead somewhere, and the layout is as CONTRIBUTING.md says."""

import ast
import json
import re
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from types import ModuleType

import pytest
from support import PUBLIC, ROOT, notebooks

from tools import readme

LAYERS = {"core": 0, "gsd": 1, "bayes": 2, "vaccine": 2, "crt": 2, "studies": 3, "widgets": 4}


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


def test_imports_point_one_way():
    for path in (ROOT / "rctbayes").glob("*/**/*.py"):
        package = path.parent.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(package))
                top, part, *_ = f"{module}.{node.names[0].name}".split(".")
                if top == "rctbayes" and part in LAYERS and part != package[1]:
                    assert LAYERS[part] < LAYERS[package[1]], f"{path.name} imports {module}"


def test_importing_loads_no_heavy_library():
    code = "import sys, rctbayes; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    heavy = {"pymc", "arviz", "matplotlib", "ipywidgets", "scipy.stats", "nbdev", "fastcore"}
    assert "rctbayes" in loaded and not heavy & set(loaded)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented_functions(name):
    namespace = import_module(name)
    for public in (getattr(namespace, word) for word in namespace.__all__):
        assert not isinstance(public, ModuleType) and public.__doc__
