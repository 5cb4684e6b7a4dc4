"""Templates rely on public names only, and a report says each caution once."""

import ast
import re
import subprocess
import sys
import warnings
from importlib import import_module

import nbformat
import pytest
from support import PUBLIC, ROOT

from rctbayes.core import checks
from rctbayes.core.display import Printable, Printout
from rctbayes.reports import Report
from rctbayes.reports.parts import PARTS, parts_of
from rctbayes.studies.study import TEMPLATES, Kind, kind_names

every_kind = pytest.mark.parametrize("kind", kind_names())


def code(path):
    cells = nbformat.read(path, as_version=4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "code")


@every_kind
def test_a_template_imports_public_names_only(kind):
    imported, nodes = {}, list(ast.walk(ast.parse(code(TEMPLATES / f"{kind}.ipynb"))))
    for node in (node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)):
        start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        imported |= {each.asname or each.name: start + each.name for each in node.names}
    used = [*imported.values()] + [
        f"{imported[node.value.id]}.{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in imported
    ]
    public = {*PUBLIC, *(f"{at}.{name}" for at in PUBLIC for name in import_module(at).__all__)}
    assert "rctbayes.reports.Report" in used
    assert [name for name in used if name.startswith("rctbayes") and name not in public] == []


@every_kind
def test_the_parts_are_those_that_templates_use(kind):
    paths = [TEMPLATES / f"{kind}.ipynb", *ROOT.glob(f"tests/released/templates_*/{kind}.ipynb")]
    used = {name for path in paths for name in re.findall(r"\bparts\.(\w+)", code(path))}
    assert set(vars(parts_of(kind))) == used and len(PARTS[kind]) == len(used)


def test_the_namespace_loads_nothing_until_it_is_used():
    check = "import sys, rctbayes.reports; assert not {'IPython', 'papermill'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=True)


class Doubtful(Printable):
    def __init__(self, study):
        checks.warn("Raised and printed.", "Raised and listed.", "Only raised.")

    def printout(self):
        return Printout("A design", cautions=["Raised and printed.", "Only printed."])


@pytest.mark.parametrize("notes_first", [True, False])
@pytest.mark.filterwarnings("ignore")
def test_each_caution_is_shown_once_however_it_arrives(capsys, notes_first):
    usual = warnings.showwarning, list(warnings.filters)
    report = Report(Kind("toy", "A toy", {}, Doubtful), {})
    if notes_first:
        report.notes()
    report.show(report.built, report.built.printout())
    report.bullets(["Raised and listed.", "An assumption."])
    Doubtful({})
    report.finish()
    lines = capsys.readouterr().out.splitlines()
    for words in (
        "Raised and printed",
        "Raised and listed",
        "Only raised",
        "Only printed",
        "An as",
    ):
        assert sum(words in line for line in lines) == 1, words
    assert (warnings.showwarning, warnings.filters) == usual
