"""Print every benchmark beside its target: `make bench`, `make bench ONLY=gsd BASE=63d3b66`.

A benchmark is a generator named `bench_*`, in a file named `bench_*.py`, that yields
`harness.Figure`s. Each runs in a new process with one thread for linear algebra. With a base
commit, one that has a `times_base` target runs again straight afterwards on that commit's package.
"""

import argparse
import importlib
import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path

from harness import Figure

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent


def show(figure):
    target = verdict = ""
    if figure.at_least is not None:
        target = f">= {figure.at_least:,.7g}"
        verdict = "met" if figure.value >= figure.at_least else "MISSED"
    if figure.at_most is not None:
        target = f"<= {figure.at_most:,.7g}"
        verdict = "met" if figure.value <= figure.at_most else "MISSED"
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    print(f"{figure.name:<68}{value:>11} {figure.unit:<13}{target:>13}  {verdict}", flush=True)


def measure(file, name, package_folder):
    """One benchmark's figures, measured in a new process on the package in `package_folder`."""
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    env = {**os.environ, **one_thread, "PYTHONPATH": str(package_folder)}
    with tempfile.TemporaryDirectory() as folder:
        found = Path(folder, "figures.json")
        command = [sys.executable, __file__, "--one", file, name, found]
        subprocess.run(command, env=env, check=True)
        return [Figure(**each) for each in json.loads(found.read_text(encoding="utf-8"))]


def measure_here(file, name, found):
    figures = [asdict(each) for each in getattr(importlib.import_module(file), name)()]
    used = Path(importlib.import_module("rctbayes").__file__)
    assert used.is_relative_to(os.environ["PYTHONPATH"]), f"measured the wrong package, {used}"
    Path(found).write_text(json.dumps(figures, default=float), encoding="utf-8")


def check_out(commit, folder):
    """Put that commit's package in `folder`."""
    command = ["git", "archive", "-o", folder / "base.zip", commit, "rctbayes"]
    if subprocess.run(command, cwd=ROOT).returncode:
        sys.exit(f"BASE is {commit!r} but must be a commit of this repository.")
    with zipfile.ZipFile(folder / "base.zip") as archive:
        archive.extractall(folder)


def report(file, name, base, base_folder):
    figures = measure(file, name, ROOT)
    compared = base and any(figure.times_base for figure in figures)
    before = {f.name: f.value for f in measure(file, name, base_folder)} if compared else {}
    for figure in figures:
        show(figure)
        if compared and figure.times_base:
            old = before[figure.name]
            show(Figure(f"  at {base}", old, figure.unit))
            show(Figure("  ratio", figure.value / old, "times", at_least=figure.times_base))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the benchmarks whose names hold one of these")
    parser.add_argument("--base", help="a commit to measure too, for ratios")
    args, failed = parser.parse_args(), False
    with tempfile.TemporaryDirectory() as folder:
        if args.base:
            check_out(args.base, Path(folder))
        for path in sorted(HERE.glob("bench_*.py")):
            for name in re.findall(r"^def (bench_\w+)", path.read_text(encoding="utf-8"), re.M):
                if not args.words or any(word in f"{path.stem}.{name}" for word in args.words):
                    try:
                        report(path.stem, name, args.base, folder)
                    except subprocess.CalledProcessError:
                        print(f"{path.stem}.{name} FAILED", flush=True)
                        failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(measure_here(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main())
