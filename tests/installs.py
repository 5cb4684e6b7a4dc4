"""Install from a wheel, an sdist and git, and write every kind of report: `make installs`.

Each install gets a new environment outside the checkout, in a path with spaces, and is used without
being activated. All are made from the last commit. With `--lowest`, as `make lowest`, there is one
install, of the lowest declared version of every dependency, and it also runs `smoke.py`.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from support import ROOT, SETTINGS

KINDS = ["bayes", "crt", "gsd", "monitor", "vaccine"]
CLEAN = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
INSPECT = """
import importlib.util, pathlib, rctbayes
from rctbayes import crt, gsd, vaccine, widgets
folder = pathlib.Path(rctbayes.__file__).parent
assert "site-packages" in folder.parts and (folder / "py.typed").exists()
assert not any(importlib.util.find_spec(name) for name in ("nbdev", "nbconvert"))
"""


def call(*words, cwd):
    done = subprocess.run(words, cwd=cwd, env=CLEAN, capture_output=True, text=True)
    assert done.returncode == 0, f"{words}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def check(source, folder, lowest=False):
    folder.mkdir()
    call(sys.executable, "-m", "venv", "an env", cwd=folder)
    scripts = folder / "an env" / ("Scripts" if os.name == "nt" else "bin")
    if lowest:
        # uv takes as direct only what it is asked for, not what a wheel requires.
        wanted = f"{SETTINGS['requirements']} {SETTINGS['dask_requirements']}".split()
        install = [sys.executable, "-m", "uv", "pip", "install", "--python", scripts / "python"]
        call(*install, "--resolution", "lowest-direct", source, *wanted, cwd=folder)
        print(call(scripts / "python", ROOT / "tests" / "smoke.py", cwd=folder), end="")
    else:
        call(scripts / "python", "-m", "pip", "install", source, cwd=folder)
    call(scripts / "python", "-c", INSPECT, cwd=folder)
    version = call(scripts / "rctbayes", "--version", cwd=folder).strip()
    for kind in KINDS:
        study = call(scripts / "rctbayes", "init", kind, cwd=folder)
        (folder / f"my {kind}.yaml").write_text(study, encoding="utf-8")
        words = "report", f"my {kind}.yaml", "-o", f"{kind} report", "--format", "docx"
        call(scripts / "rctbayes", *words, cwd=folder)
        assert "<img" in (folder / f"{kind} report" / "report.html").read_text(encoding="utf-8")
    print(f"{folder.name}: {version} wrote {', '.join(KINDS)}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        call("git", "clone", ROOT, "clone", cwd=top)
        call(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=top)
        wheel = next(top.glob("dist/*.whl"))
        if "--lowest" in sys.argv:
            check(wheel, top / "lowest versions", lowest=True)
        else:
            check(wheel, top / "from a wheel")
            check(next(top.glob("dist/*.tar.gz")), top / "from an sdist")
            check(f"git+{(top / 'clone').as_uri()}", top / "from git")
