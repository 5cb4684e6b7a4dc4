"""One description gives the page and the Word document: numbered, fitted, and only text."""

import io
import os
import re
import shutil
import subprocess
import warnings
import zipfile
from html import unescape

import docx
import nbformat
import pandas as pd
import pytest
from docx.oxml.ns import qn
from hypothesis import given, settings
from hypothesis import strategies as st

from rctbayes.core import style
from rctbayes.core.display import Printout, Table
from rctbayes.core.naming import Names, arm_name, names
from rctbayes.reports import Report, writer
from rctbayes.reports.blocks import Block, Document, take_documents
from rctbayes.reports.fitting import TEXT_WIDTH, fit
from rctbayes.reports.folder import publish, workspace
from rctbayes.reports.page import render_page
from rctbayes.reports.report import TABLES_FOLDER
from rctbayes.reports.word import render_word
from rctbayes.studies.study import Kind

AWKWARD = '=<b>&"$5 or $6 \\ é</style>'
ARMS = pd.DataFrame({"arm": ["control", "treat"], "n": [41, 59]})
STUDY = {
    "title": "A trial",
    "document": {"version": "1.10", "confidentiality": AWKWARD, "rationale": "Events are rare."},
    "labels": {"arms": ["_placebo", AWKWARD]},
}


def build(study):
    warnings.warn("Secret warning.", stacklevel=1)


@pytest.fixture
def write(monkeypatch):
    """Write a small report, and give its checked study and the notebook that it would leave."""

    def run(*, two_parts=False, size=(3, 1.5)):
        outputs = []

        def display(data, raw):
            outputs.append(nbformat.v4.new_output("display_data", data))

        monkeypatch.setattr(writer, "get_ipython", object)
        monkeypatch.setattr(writer, "display", display)
        report = Report(Kind("toy", "A toy", {}, build), STUDY)
        report.text(f"Secret result {report.cite('pocock1977', 'lan1983')}.")
        if two_parts:
            part = report.open_part()
            part.heading("Enrolment")
            total = Table(pd.DataFrame({"n": [100]}), {"n": "Enrolled"})
            part.show(Printout(tables=[total], cautions=["Secret caution."]))
        report.heading("Results")
        report.heading("By arm", level=3)
        report.show(Table(ARMS, {"arm": "Arm", "n": "Size"}, note="A stray \x0b sign."))
        figure, (ax,) = style.panels(size=size)
        ax.plot([0, 1], label=style.literal(arm_name("control")))
        ax.set_title(style.literal(arm_name("treat")))
        assert len(ax.legend().get_texts()) == 1
        report.figure(figure, f"On {AWKWARD}.")
        report.csv("arms", ARMS)
        report.finish()
        report.heading("Sliders")
        cell = nbformat.v4.new_code_cell("report", outputs=outputs, metadata={"tags": []})
        return report._checked, nbformat.v4.new_notebook(cells=[cell])

    return run


@pytest.fixture
def document(write):
    study, notebook = write(size=(9, 11))
    return take_documents(notebook.cells, study.values)["report"]


@pytest.fixture
def published(write, tmp_path, monkeypatch):
    def run(*, word=False, two_parts=False):
        with workspace(tmp_path) as new:
            monkeypatch.setenv(TABLES_FOLDER, str(new / "tables"))
            return publish(*write(two_parts=two_parts), new, tmp_path, word=word)

    return run


HEADINGS = ["1 Summary", "2 Rationale", "3 Results", "3.1 By arm", "References"]
HEADINGS += ["Appendix: Repeating this report"]


def test_the_page(document):
    page = render_page(document, {})
    links = re.findall(r'href="#(\w+)">(.*?)<', page)
    assert links == re.findall(r'<h\d id="(\w+)">(.*?)<', page)
    assert [text for _, text in links] == HEADINGS and names() == Names()
    captions = [unescape(text) for text in re.findall("<figcaption>(.*?)<", page)]
    assert captions == ["Table 1. By arm", f"Figure 1. On {AWKWARD}."]
    assert re.findall(r'class="reference">(\w+)', page) == ["Lan", "Pocock"]
    assert "<b>" not in page and page.count("</style>") == 1 and "version: '1.10'" in unescape(page)
    mark = re.search('@top-center { content: "(.*?)"', page)[1]
    assert re.sub(r"\\(\w+) ", lambda code: chr(int(code[1], 16)), mark) == AWKWARD


def test_the_word_document(document):
    file = docx.Document(io.BytesIO(render_word(document)))

    def styled(start):
        return [each.text for each in file.paragraphs if each.style.name.startswith(start)]

    assert styled("Heading") == [heading.lstrip("0123. ") for heading in HEADINGS]
    assert [" ".join(entry.split()) for entry in styled("toc")] == HEADINGS
    assert styled("Caption") == ["Table 1. By arm", f"Figure 1. On {AWKWARD}."]
    body = file.element.body
    fields = [code.text.split()[0] for code in body.iter(qn("w:instrText"))]
    assert fields == ["TOC", *["PAGEREF"] * len(HEADINGS), "SEQ", "SEQ"]
    assert body.xpath("//w:hyperlink/@w:anchor") == body.xpath("//w:bookmarkStart/@w:name")
    (table,), (picture,), (page,) = file.tables, file.inline_shapes, file.sections
    cells = [[cell.text for cell in row.cells] for row in table.rows]
    assert cells == [["Arm", "Size"], ["_placebo", "41"], [AWKWARD, "59"]]
    assert [bool(row._tr.xpath(".//w:tblHeader")) for row in table.rows] == [True, False, False]
    room = page.page_width - page.left_margin - page.right_margin
    assert sum(column.width for column in table.columns) <= room and picture.width <= room
    assert picture.height < page.page_height - page.top_margin - page.bottom_margin
    assert picture._inline.docPr.get("descr") == f"On {AWKWARD}."
    assert page.header.paragraphs[0].text == AWKWARD
    assert page.footer.paragraphs[0].text.startswith("Version 1.10\tPage")


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, ["soffice", "pdftotext"])), reason="no LibreOffice")
def test_libreoffice_finds_each_heading_on_the_page_that_the_contents_give(document, tmp_path):
    (tmp_path / "a.docx").write_bytes(render_word(document))
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "pdf", "a.docx"]
    subprocess.run(convert, cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "-layout", "a.pdf", "-"], cwd=tmp_path, text=True)
    pages = [" ".join(page.split()) for page in text.split("\f")[:-1]]
    for heading in HEADINGS:
        number = int(re.search(rf"{heading}\.+ ?(\d+)", pages[0])[1])
        assert number > 1 and heading in pages[number - 1]
    for number, page in enumerate(pages, 1):
        assert page.startswith(AWKWARD) and page.endswith(f"Page {number} of {len(pages)}")


CELL = st.sampled_from(["1", "80.1% (0.4%)", "one-sided type I error", "W" * 70, "", "試験" * 9])


@settings(max_examples=60, deadline=None)
@given(st.lists(st.tuples(CELL, CELL, st.sampled_from(["left", "right"])), min_size=1, max_size=40))
def test_any_table_fits_and_loses_nothing(drawn):
    columns = [[f"Column {at}", a, b] for at, (a, b, _) in enumerate(drawn)]
    table = Block("table", "Wide", "2", columns=columns, sides=[x[2] for x in drawn], note="Note.")
    pieces = fit(table)
    assert all(column in [c for piece in pieces for c in piece.table.columns] for column in columns)
    assert all(sum(piece.widths) == pytest.approx(TEXT_WIDTH) for piece in pieces)
    assert "".join(piece.table.note for piece in pieces) == "Note."
    for piece in pieces if pieces[1:] else []:
        shared = [column for column in piece.table.columns if column in pieces[-1].table.columns]
        assert any(first != second for _, first, second in shared)


@pytest.mark.parametrize("before", range(8))
def test_a_number_stays_with_the_words_that_name_it(before):
    other, pair = ["Other", "80.1% (0.4%)"], [["Wins", "2.5%"], ["That is", "a type I error"]]
    columns = [["Look", "1"], *[other] * (before + 3), *pair, *[other] * 14]
    sides = ["left" if column is pair[1] else "right" for column in columns]
    for piece in fit(Block("table", columns=columns, sides=sides)):
        assert (pair[0] in piece.table.columns) == (pair[1] in piece.table.columns)


def test_a_continued_table_keeps_its_number():
    columns = [[f"Arm {k}", "80.1% (0.4%)"] for k in range(20)]
    blocks = [Block("table", "Wins", "1", columns=columns, sides=["right"] * 20)]
    file = docx.Document(io.BytesIO(render_word(Document("A trial", {}, blocks=blocks))))
    captions = [each.text for each in file.paragraphs if each.style.name == "Caption"]
    assert captions[:2] == ["Table 1. Wins", "Table 1 (continued). Wins"]
    assert file.element.xml.count("ARABIC") == 1


def test_labels_are_text_in_a_csv_file(published, tmp_path):
    published()
    table = pd.read_csv(tmp_path / "tables" / "arms.csv")
    assert table.values.tolist() == [["control", "_placebo", 41], ["treat", f"'{AWKWARD}", 59]]


def test_the_open_part_holds_nothing_of_the_closed(published, tmp_path):
    written = published(word=True, two_parts=True)
    assert written == ["report.docx", "report.html", "report_open.docx", "report_open.html"]
    closed = ["Secret", "Events are rare", "Pocock", "By arm", "study: toy", "Closed report"]
    for name in written:
        if name.endswith("docx"):
            with zipfile.ZipFile(tmp_path / name) as archive:
                text = "".join(archive.read(part).decode("latin-1") for part in archive.namelist())
        else:
            text = (tmp_path / name).read_text(encoding="utf-8")
        is_open = "open" in name
        assert [words for words in closed if (words in text) == is_open] == []
        assert ("Open report" in text) == ("Enrolment" in text) == is_open
        assert ("image/png" in text) != is_open
    assert '"rctbayes-tables" content=""' in text


def test_no_document_is_left_stale(published, tmp_path):
    published(word=True, two_parts=True)
    (tmp_path / "report.html").unlink()
    published(word=True, two_parts=True)
    published()
    assert sorted(os.listdir(tmp_path)) == ["report.html", "report.ipynb", "study.yaml", "tables"]


def edit(path):
    file = docx.Document(path)
    file.paragraphs[0].text = "Agreed with the sponsor"
    file.save(path)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("report.docx", edit),
        ("report_open.docx", edit),
        ("report.docx", lambda path: docx.Document().save(path)),
        ("report.docx", lambda path: path.write_bytes(path.read_bytes()[:999])),
        ("report_open.html", lambda path: path.write_text("<p>My own</p>")),
    ],
)
def test_a_document_that_has_been_edited_is_kept(published, tmp_path, name, change):
    published(word=True, two_parts=True)
    change(path := tmp_path / name)
    own = path.read_bytes()
    with pytest.raises(ValueError, match=rf"{name}, which .* has been edited since"):
        published(word=True, two_parts=True)
    published()
    assert path.read_bytes() == own


def test_labels_do_not_outlive_a_report_that_failed():
    with warnings.catch_warnings():
        report = Report(Kind("toy", "A toy", {}, dict), STUDY)
        with pytest.raises(ValueError, match="`source` is 'lan1984'"):
            report.cite("lan1984")
        assert names().control == "_placebo"
        Report(Kind("toy", "A toy", {}, dict), {}).finish()
    assert names() == Names()
