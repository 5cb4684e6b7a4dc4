"""The open part of a monitoring report is blind under every design; the closed part is whole."""

import warnings

import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml
from reports import refusal

from rctbayes.reports import writer
from rctbayes.studies.study import TEMPLATES

ROWS = np.arange(120)
THREE = "model: {outcome: binary, n_arms: 3}\n"
CASES = {
    "thresholds": ("{}", "Stop for success"),
    "by arm": (
        THREE + "design: {analysis_at: [60, 120], adaptive: true, interim_function: by_arm}\n"
        "dropped: {C: futility}",
        "Stop with success for B",
    ),
    "Thompson": (
        THREE + "design: {analysis_at: [120], adaptive: true, interim_function: {rule: thompson, "
        "equivalence_prob: 0.9, equivalence_diff: 0.4}}",
        "Thompson WR",
    ),
    "predictive": (
        "design: {analysis_at: [120], analysis_by: enrolled, interim_function: {rule: predictive, "
        "stop_enrolling: 0.9, futility: 0.1}}",
        "Stop enrolling",
    ),
    "two criteria": (
        "model: {outcome: normal, sigma: 7}\ncolumns: {control: A, outcome: time}\n"
        "design: {analysis_at: [6], analysis_by: time, extra_success: [[50, 0.5]]}\nlook: 1",
        "above 50 is under 0.0001",
    ),
    "borrowing": (
        "model: {outcome: binary, prior_control: {history: {events: [60, 55, 50], sizes: [100, "
        "100, 90]}, tau_scale: 0.25, mean_sd: 2, robustify: 0.2}}",
        "conflict with the informative part",
    ),
    "survival": (
        "model: {outcome: survival}\nn_events: 100\ndesign: {direction: less, analysis_at: [0.5]}",
        "Kaplan EL, Meier P",
    ),
    "ANCOVA": (
        "model: {outcome: ancova, prior_effect: {distribution: norm, loc: 0, scale: 3}}\n"
        "columns: {control: A, outcome: time, covariate: outcome}",
        "within the arms of these data",
    ),
    "one arm": (
        "model: {outcome: binary, n_arms: 1}\ncolumns: {}\n"
        "design: {analysis_at: [120], thresholds_success: 0.45}",
        "a fixed goal",
    ),
}
STUDY = {"model": "binary_2arms", "design": {"analysis_at": [0.5]}, "n_total": 240}


def trial(n_arms, telling):
    """Two trials with as many participants, missing values and events, and nothing else alike."""
    arm = np.where(ROWS < 45, 1, ROWS % (n_arms - 1 or 1) * 2) if telling else ROWS % n_arms
    outcome = np.where(ROWS % 40 == 39, np.nan, ROWS < 50)
    data = {"time": 1 + (ROWS * (7 + telling)) % 23, "outcome": outcome}
    return pd.DataFrame(data | ({"arm": np.array(list("ABC"))[arm]} if n_arms > 1 else {}))


def parts(study, monkeypatch):
    """Run the template in this process, and give the blocks of its open and closed parts."""
    blocks, add, namespace = {}, writer.Writer._add, {}

    def on_block(self, block):
        add(self, block)
        blocks.setdefault(self is namespace.get("opened"), []).append(block)

    with monkeypatch.context() as patch, warnings.catch_warnings():
        patch.setattr(writer.Writer, "_add", on_block)
        for cell in nbformat.read(TEMPLATES / "monitor.ipynb", as_version=4).cells:
            exec(cell.source, namespace)
            namespace |= study if "parameters" in cell.metadata.get("tags", []) else {}
    return blocks[True], blocks[False], namespace["analysis"]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_open_part_is_the_same_whatever_the_data_show(case, tmp_path, monkeypatch):
    text, said = CASES[case]
    study = STUDY | {"columns": {"control": "A"}} | yaml.safe_load(text)
    n_arms, found = 3 if THREE in text else 1 if case == "one arm" else 2, []
    monkeypatch.chdir(tmp_path)
    for telling in (True, False):
        data, name = trial(n_arms, telling), f"{telling}.csv"
        if case != "survival" and not telling:  # even the pooled outcomes differ
            data["outcome"] = 1 - data["outcome"]
        data.to_csv(name, index=False)
        found.append(parts(study | {"data": name}, monkeypatch))
        study.pop("dropped", None)
    (opened, closed, analysis), (again, _, other) = found
    assert analysis.recommendation != other.recommendation
    assert repr(opened) == repr(again) and "120 participants" in repr(opened)
    assert said in repr(closed) and "null hypothesis" in repr(closed)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("labels: {arms: [B, A, C]}", "in the order 'A', 'B' and 'C'"),
        ("labels: {arms: [placebo, low, high]}", "`columns.treatments` must list"),
    ],
)
def test_names_that_could_fall_on_the_wrong_arm_are_refused(tmp_path, more, words):
    trial(3, False).to_csv(tmp_path / "trial.csv", index=False)
    study = f"study: monitor\n{THREE}n_total: 120\ndata: trial.csv\ncolumns: {{control: A}}\n"
    assert words in refusal(tmp_path, study + more)
