"""What every report shares: the kernel, the files, and an earlier report left whole."""

import errno
import os
import sys

import nbformat
import pytest
import toy_kind
from reports import Written, command, run_report
from support import ROOT

from rctbayes.reports import runner
from rctbayes.reports.folder import replace_files
from rctbayes.studies import study


@pytest.fixture(autouse=True)
def toy(tmp_path, monkeypatch):
    templates = tmp_path / "templates"
    templates.mkdir()
    cells = [
        nbformat.v4.new_code_cell(source, metadata={"tags": [tag]})
        for tag, source in toy_kind.CELLS.items()
    ]
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, templates / "toy.ipynb")
    (templates / "toy.yaml").write_text("# A toy.\nstudy: toy\n")
    for module in ("studies.study", "reports.runner", "cli"):
        monkeypatch.setattr(f"rctbayes.{module}.TEMPLATES", templates)
    monkeypatch.setitem(sys.modules, "rctbayes.studies.kinds.toy", toy_kind)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def earlier(tmp_path):
    """A folder that holds a report, marked as 0.1.0 marked its own."""
    folder = tmp_path / "report"
    (folder / "tables").mkdir(parents=True)
    (folder / "report.html").write_text('<head>\n<meta name="rctbayes-tables" content="draws">')
    (folder / "study.yaml").write_text("# Written by rctbayes 0.1.0.")
    (folder / "tables" / "draws.csv").write_text("draw\n0.5")
    notebook = nbformat.read(ROOT / "tests/released/templates_0.1.0/gsd.ipynb", as_version=4)
    notebook.cells.insert(1, nbformat.v4.new_code_cell('# Parameters\nstudy = "gsd"'))
    nbformat.write(notebook, folder / "report.ipynb")
    return folder


@pytest.fixture
def rerun(tmp_path, monkeypatch):
    """Run the command with a stand-in for the kernel, and give its status and message."""

    def execute(checked, folder, tables, verbose):
        (tables / f"{checked.values['table']}.csv").write_text(f"draw\r\n{checked.values['seed']}")
        cell = nbformat.v4.new_code_cell("report.finish()", metadata={"tags": []})
        return nbformat.v4.new_notebook(cells=[cell])

    def run(text=""):
        (tmp_path / "a.yaml").write_text(f"study: toy\n{text}")
        return command("report", tmp_path / "a.yaml", "-o", tmp_path / "report")[::2]

    monkeypatch.setattr(runner, "_execute", execute)
    return run


FILES = ["report.html", "report.ipynb", "study.yaml", "tables/draws.csv"]
OWN_NOTEBOOK = nbformat.writes(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("1")]))


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("own", ["", "[1]", OWN_NOTEBOOK], ids=["empty", "text", "notebook"])
@pytest.mark.parametrize("beside_a_report", [False, True])
def test_a_users_own_file_is_never_replaced(tmp_path, rerun, name, own, beside_a_report):
    if beside_a_report:
        assert rerun() == (0, "")
    path = tmp_path / "report" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(own)
    before = contents(tmp_path / "report")
    status, message = rerun()
    assert status == 1 and f"{path}, which rctbayes did not write" in message
    assert contents(tmp_path / "report") == before


@pytest.mark.parametrize("removed", FILES)
def test_what_is_left_of_a_report_is_replaced(tmp_path, rerun, removed):
    rerun("seed: 1")
    (tmp_path / "report" / removed).unlink()
    assert rerun("seed: 2") == (0, "") and Written(tmp_path / "report").table("draws").draw[0] == 2


def test_a_report_of_the_first_release_is_replaced(earlier, rerun):
    assert rerun("table: other") == (0, "")
    assert [path.name for path in earlier.glob("tables/*")] == ["other.csv"]


def test_a_notebook_may_be_run_again_but_an_edit_is_kept(tmp_path, rerun):
    path = tmp_path / "report" / "report.ipynb"
    rerun()
    for source, status in [("", 0), ("my_own_analysis()", 1)]:
        notebook = nbformat.read(path, as_version=4)
        notebook.cells[0].outputs = [nbformat.v4.new_output("stream", text="again")]
        notebook.cells.append(nbformat.v4.new_code_cell(source))
        nbformat.write(notebook, path)
        assert rerun()[0] == status
    assert "my_own_analysis" in path.read_text()


def test_an_edited_table_outlives_its_report(tmp_path, rerun):
    rerun()
    (table := tmp_path / "report" / "tables" / "draws.csv").write_text("draw,my comment")
    assert rerun("table: other") == (0, "") and table.read_text() == "draw,my comment"


def test_an_own_word_document_stops_only_a_run_that_would_replace_it(tmp_path, rerun, monkeypatch):
    rerun()
    (own := tmp_path / "report" / "report.docx").write_text("my own")
    words = "report", tmp_path / "a.yaml", "-o", own.parent
    status, said, _ = command(*words)
    assert status == 0 and f"{own} is your own work and was kept" in said
    monkeypatch.delattr(runner, "_execute")
    status, _, message = command(*words, "--format", "DOCX")
    assert status == 1 and str(own) in message and own.read_text() == "my own"


def test_a_full_disk_is_reported_without_the_hidden_folder(tmp_path, rerun, monkeypatch):
    def full(source, target):
        raise OSError(errno.ENOSPC, "No space left on device", source, None, target)

    monkeypatch.setattr(os, "replace", full)
    page = tmp_path / "report" / "report.html"
    assert rerun() == (1, f"rctbayes: {page}: No space left on device.\n")


def test_a_report_and_its_rerun(tmp_path, monkeypatch):
    home = tmp_path / "my {study} $HOME files"
    kernel = tmp_path / "jupyter" / "kernels" / "python3"
    for folder in (kernel, home / "report" / "tables"):
        folder.mkdir(parents=True)
    spec = '{"argv": ["no-such-python"], "display_name": "Other", "language": "python"}'
    (kernel / "kernel.json").write_text(spec)
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setenv("PATH", "")
    (home / "trial data.txt").write_text("Seven events.")
    mine = [home / "report" / "numpy.py", home / "report" / "tables" / "mine.csv"]
    for path in mine:
        path.write_text("raise SystemExit(1)")
    title = 'Étude <script>alert("x")</script> {n_sims} $5 \\n """ \'\' & 試験'
    quoted = title.replace("'", "''")
    first = run_report(home, f"study: toy\ntitle: '{quoted}'\nlabel: =1+1\ndata: trial data.txt")

    assert first.text.startswith(title) and "<script" not in first.html
    assert f"=1+1 Seven events. {sys.executable}" in first.text
    assert "Note. Trouble in __init__.py at the second look." in first.text
    assert "old call" not in first.text
    assert "static comparison" in first.text and "sliders" not in first.text
    saved = (first.folder / "report.ipynb").read_text(encoding="utf-8")
    nbformat.validate(nbformat.reads(saved, as_version=4))
    assert "sliders" in saved and "static comparison" not in saved
    assert "chatter" not in first.text and '"stderr"' not in saved and str(home) not in saved
    draws = first.table("draws")
    assert list(draws["label"]) == ["'=1+1"] * 3

    resolved = first.folder / "study.yaml"
    text = resolved.read_text(encoding="utf-8")
    assert f"The random seed was {study.load_study(resolved).values['seed']}." in first.text
    resolved.write_text(text.replace("table: draws", "table: again"), encoding="utf-8")
    monkeypatch.chdir(first.folder)
    assert command("report", "study.yaml", "-o", ".")[0] == 0
    second = Written(first.folder)
    assert second.table("again").equals(draws) and second.text.startswith(title)
    names = {path.name for path in second.folder.rglob("*") if path not in mine}
    assert names == {"report.html", "report.ipynb", "study.yaml", "tables", "again.csv"}
    assert all(path.exists() for path in mine)


@pytest.mark.parametrize(("trouble", "words"), [("error", "cannot be reached"), ("death", "died")])
def test_a_failed_run_leaves_the_earlier_report(tmp_path, earlier, trouble, words):
    before = contents(earlier)
    (tmp_path / "a.yaml").write_text(f"study: toy\ntrouble: {trouble}")
    status, _, message = command("report", tmp_path / "a.yaml", "-o", earlier)
    assert status == 1 and words in message and message.count("\n") == 1
    assert contents(earlier) == before


@pytest.mark.parametrize("failing", range(1, 7))
def test_a_move_that_fails_is_undone(tmp_path, earlier, monkeypatch, failing):
    new = tmp_path / "new"
    (new / "tables").mkdir(parents=True)
    for name in ("report.html", "study.yaml", "tables/other.csv"):
        (new / name).write_text("new")
    before, calls, replace = contents(earlier), [], os.replace

    def locked(source, target):
        calls.append(source)
        if len(calls) == failing:
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(PermissionError):
        replace_files(new, earlier, [runner.Path("tables/draws.csv")], tmp_path / "aside")
    assert contents(earlier) == before


def test_nothing_starts_for_a_bad_study_or_folder(tmp_path, monkeypatch):
    monkeypatch.delattr(runner, "_execute")
    own = tmp_path / "study.yaml"
    own.write_text("study: toy  # my notes")
    assert "rctbayes did not write" in command("report", own, "-o", tmp_path)[2]
    assert "is a file" in command("report", own, "-o", own)[2]
    assert own.read_text() == "study: toy  # my notes"
    own.write_text("study: toy\ndata: absent.csv")
    status, _, message = command("report", own, "-o", tmp_path / "new")
    assert status == 1 and "no file 'absent.csv'" in message and not (tmp_path / "new").exists()
