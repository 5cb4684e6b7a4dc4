"""The report notebooks that a release wrote still run, and its modules still import."""

import json
import re
import subprocess
import sys
import warnings
from importlib import import_module

import pytest
import yaml
from support import ROOT

from rctbayes.core.old_names import MOVED

RELEASED = ROOT / "tests" / "released"
TEMPLATES = RELEASED / "templates_0.1.0"
MODULES = (RELEASED / "modules_0.1.0.txt").read_text(encoding="utf-8").split()
KINDS = ["bayes", "crt", "gsd", "monitor", "vaccine"]

# Changes to each kind's example, and the headings that they bring. They reach every section.
ONE_SIZE = "condition_values: {n_total: [140], b_arms_treat: [0, 0.4]}\n"
STUDIES = {
    "bayes-sequential": (
        """
calibrate_boundary: {alpha: 0.025, n_sims: 4000}
find_sample_size: {target_power: 0.8, n_range: [100, 400]}
design_prior: {b_arms_treat: {distribution: norm, loc: 0.4, scale: 0.15}}
compare_boundaries: {Constant: {success: 0.99}}
compare_designs: {Fixed: {analysis_at: none}}
""",
        "Calibration, Sample size, Assurance, Interim looks, Other designs, Other boundaries, Tune",
    ),
    "bayes-fixed": (ONE_SIZE + "design: {p_sig_scs: 0.975}", "How the trials end."),
    "bayes-adaptive": (
        ONE_SIZE + "design: {analysis_at: [0.5], adaptive: true, interim_function: {rule: rar}}",
        "Allocation, Each arm's share",
    ),
    "crt-observed": (
        "stage1: {k1: 16, m1: 15}\ninterim: {z1: 1.5, icc: 0.08}",
        "The plan, Other choices of stage 1, Cost saved, Check by simulation",
    ),
    "gsd-observed": (
        "observed: {events_control: [19], n_control: [125], events_treat: [12], n_treat: [125]}",
        "The trial so far, at a later look, Check by simulation, Other boundaries",
    ),
    "gsd-survival": (
        "size: {outcome: survival, hr: 0.7, hazard_control: 0.058, enroll_rates: [1, 2, 4], "
        "enroll_periods: [2, 2, 8], min_followup: 12}",
        "The outlook after each interim result",
    ),
    "monitor-example": ("{}", "Recommendation, Stopping boundaries, SHA-256"),
    "vaccine-planned": (
        "bayesian: {prior: [1, 1], p_sig_scs: 0.99}",
        "for comparison, Simulated seasons",
    ),
    "vaccine-observed": ("observed: {events: [14, 25], x: [6, 10]}", "Decision, observed counts"),
}


def code_cells(kind):
    cells = json.loads((TEMPLATES / f"{kind}.ipynb").read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def test_every_released_module_imports():
    for name in MODULES:
        import_module(name)
    for old, homes in MOVED.items():
        assert f"rctbayes.{old}" in MODULES
        for new in homes.split():
            assert import_module(f"rctbayes.{new}").__file__


def test_an_old_name_is_the_new_object_and_loads_only_when_used():
    code = """
import sys, rctbayes.studies.tuner_gsd as old
assert "ipywidgets" not in sys.modules and not hasattr(old, "__path__")
from rctbayes.studies.cli import main
import rctbayes.cli
assert main is rctbayes.cli.main
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_a_name_that_never_existed_is_an_ordinary_error():
    with pytest.raises(ImportError, match="no_such_name"):
        from rctbayes.bayes.design import no_such_name  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("rctbayes.bayes.no_such_module")


@pytest.mark.parametrize("kind", KINDS)
def test_a_released_template_finds_every_name_that_it_imports(kind):
    source, found = "\n".join(code_cells(kind)), {}
    exec("\n".join(re.findall(r"(?m)^from rctbayes.* import (?:\([^)]*\)|.*)", source)), found)
    assert "Report" in found
    for module, name in re.findall(r"(?<![\w.])(\w+)\.(\w+)\(", source):
        assert module not in found or hasattr(found[module], name), f"{module}.{name}"


@pytest.mark.slow
@pytest.mark.parametrize("case", STUDIES)
def test_a_released_template_runs(case, capsys, monkeypatch):
    kind, (changes, expected) = case.partition("-")[0], STUDIES[case]
    study = yaml.safe_load((TEMPLATES / f"{kind}.yaml").read_text(encoding="utf-8"))
    study |= yaml.safe_load(changes) | ({"n_sims": 500} if "n_sims" in study else {})
    monkeypatch.setattr("warnings.showwarning", warnings.showwarning)
    parameters, *cells = code_cells(kind)
    namespace = {}
    exec(parameters, namespace)
    namespace |= study
    for cell in cells:
        exec(cell, namespace)
    shown = capsys.readouterr().out
    assert [words for words in expected.split(", ") if words not in shown] == []
    assert "Repeating this report" in shown
