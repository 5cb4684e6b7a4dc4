"""One contract for every kind of study: its example runs, and its report can be sent on."""

import re

import docx
import nbformat
import pytest
from reports import command, run_report

import rctbayes
from rctbayes.studies.study import TEMPLATES, find_kind, kind_names, load_study

every_kind = pytest.mark.parametrize("kind", kind_names())


@every_kind
def test_the_template_takes_the_keys_as_parameters(kind):
    cells = nbformat.read(TEMPLATES / f"{kind}.ipynb", as_version=4).cells
    (cell,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    names = re.findall(r"^(\w+) = None", cell.source, re.MULTILINE)
    assert set(names) == set(find_kind(kind).form.keys)
    assert not any(cell.get("outputs") for cell in cells)


@every_kind
@pytest.mark.filterwarnings("ignore:These data are a made-up example")
def test_the_example_becomes_a_report(kind, tmp_path):
    status, example, _ = command("init", kind)
    assert status == 0 and example.startswith("# ") and example.isascii()
    title = "<i>A</i> & $5 **b**"
    example, n_titles = re.subn(r"(?m)^title:.*", f"title: {title}", example)
    assert n_titles == 1
    report = run_report(tmp_path, example, "--format", "docx")

    assert report.text.startswith(title) and f"rctbayes {rctbayes.__version__}" in report.text
    assert not re.search(r"<script|<link|<pre|(src|href)=\"(?!data:|#)|url\(", report.html)
    assert not re.search(r"Warning|Traceback|\bnan\b|\bNone\b|\.\d{9}|np\.float", report.text)
    assert str(tmp_path) not in report.html and "<table" in report.html and "<img" in report.html
    word = docx.Document(report.folder / "report.docx")
    assert len(word.tables) == report.html.count("<table")
    assert len(word.inline_shapes) == report.html.count("<img")
    said = [" ".join(p.text.split()) for p in word.paragraphs if p.style.name != "Note"]
    assert [text for text in said if text not in report.text] == []
    nbformat.validate(nbformat.read(report.folder / "report.ipynb", as_version=4))
    tables = list((report.folder / "tables").iterdir())
    assert tables and all(len(report.table(path.stem)) for path in tables)
    resolved = load_study(report.folder / "study.yaml")
    assert resolved.resolved(report.folder) == (report.folder / "study.yaml").read_text("utf-8")
    if "seed" in resolved.values:
        assert f"seed was {resolved.values['seed']}." in report.text
