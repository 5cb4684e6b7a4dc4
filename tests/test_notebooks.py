"""Every notebook runs, is stored clean, and is the source of what is in rctbayes/."""

import json
import multiprocessing
import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT, SETTINGS, notebooks

import rctbayes

PRELOADED = ["nbdev.test", "pytest", "scipy.stats", "seaborn", "rctbayes.crt", "rctbayes.vaccine"]
every_notebook = pytest.mark.parametrize(
    "path", notebooks(), ids=lambda path: path.relative_to(ROOT / "nbs").as_posix()
)


def run_notebook(path):
    from nbdev.test import test_nb

    os.chdir(path.parent)
    outcome = test_nb(path, basepath=ROOT)
    if loky := sys.modules.get("joblib.externals.loky"):  # idle workers would hold up the exit
        loky.get_reusable_executor(reuse=True).shutdown()
    passed = outcome[0]
    sys.exit(0 if passed is True else 1)


@every_notebook
def test_notebook_runs(path):
    # Each notebook gets a process of its own, forked from one that has done the slow imports.
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
    else:
        context = multiprocessing.get_context("spawn")
    process = context.Process(target=run_notebook, args=(path,))
    process.start()
    process.join()
    assert process.exitcode == 0, f"`make outputs NBS={path.relative_to(ROOT)}` shows the failure"


@every_notebook
def test_notebook_is_stored_clean(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    assert "widgets" not in notebook["metadata"]
    for output in (out for cell in notebook["cells"] for out in cell.get("outputs", [])):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr", "".join(output["text"])
        text = "".join(output.get("text", output.get("data", {}).get("text/plain", "")))
        assert not re.search(r"(?<![\w.])/(tmp|home|root|work|Users)/| at 0x[0-9a-f]+", text), text


def exported(root):
    files = (root / "rctbayes").rglob("*.py")
    return {path.relative_to(root): path.read_text(encoding="utf-8") for path in files}


def test_export_is_in_sync(tmp_path):
    for name in ("nbs", "rctbayes"):
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True)
    for name in ("pyproject.toml", "settings.ini", "_quarto.yml"):
        shutil.copy(ROOT / name, tmp_path)
    for path in (tmp_path / "rctbayes").rglob("*.py"):
        if path.name != "__init__.py":
            path.unlink()
    export = "from nbdev.doclinks import nbdev_export; nbdev_export.__wrapped__()"
    subprocess.run([sys.executable, "-c", export], cwd=tmp_path, check=True)
    fresh, committed = exported(tmp_path), exported(ROOT)
    stale = [str(name) for name in fresh | committed if fresh.get(name) != committed.get(name)]
    assert not stale, "run `make export`"


def test_version_is_the_same_everywhere():
    assert SETTINGS["version"] == rctbayes.__version__
