"""Given labels, every kind of report uses them, and no default word is left anywhere."""

import re
import warnings
from itertools import chain

import nbformat
import pytest
import yaml
from matplotlib.text import Text

from rctbayes.reports import writer
from rctbayes.studies.study import TEMPLATES

ARMS, ENDPOINT = ["oldol", "nEW$1$", "thirdol"], "hiccups"
SEQUENTIAL = "p_sig_scs: 0.98, analysis_at: [0.5]"
BINARY = f"target_params: risk_diff, direction: less, {SEQUENTIAL}"
HAZARDS = f"target_params: log_hazard_ratio, direction: less, {SEQUENTIAL}"
SURVIVAL = (
    "size: {outcome: survival, hr: 0.7, hazard_control: 0.058, dropout_hazard: 0.001, "
    "enroll_rates: [1, 2, 4], enroll_periods: [2, 2, 8], min_followup: 12}\n"
)
TIMES = "data: times.csv\ncolumns: {time: t, outcome: y, arm: group, control: A}\n"

# Changes to each kind's example.
CASES = {
    "bayes-calendar": """
condition_values: {n_total: [140], b_arms_treat: [0, 0.4]}
static_values: {b_covariate: 0.3, sigma: 1, enroll_rates: [5, 10], enroll_periods: [4],
  followup_time: 2, dropout: 0.05}
design_prior: {b_arms_treat: {distribution: norm, loc: 0.4, scale: 0.15}}
""",
    "bayes-binary": f"""
model: {{outcome: binary, prior_control: [31, 171]}}
design: {{{BINARY}, adaptive: true, interim_function: {{rule: rar}}}}
condition_values: {{n_total: [200], p_treat: [0.15, 0.1, 0.05]}}
static_values: {{p_control: 0.15}}
compare_designs: {{Fixed: {{analysis_at: none, adaptive: false, interim_function: none}}}}
""",
    "bayes-survival": f"""
model: {{outcome: survival}}
design: {{{HAZARDS}}}
condition_values: {{n_total: [200], n_events: [120], hr: [1, 0.6]}}
static_values: {{median_control: 14, enroll_rates: 10, dropout_hazard: 0.01}}
""",
    "bayes-three": f"""
model: {{outcome: binary, n_arms: 3}}
design: {{target_params: [risk_diff_1, risk_diff_2], {SEQUENTIAL}}}
condition_values: {{n_total: [150], p_treat: [[0.2, 0.2], [0.3, 0.5]]}}
static_values: {{p_control: 0.2}}
""",
    "gsd-binary": """
observed: {events_control: [19], n_control: [125], events_treat: [12], n_treat: [125]}
""",
    "gsd-normal": """
design: {timing: [0.5, 1], sided: 2, alpha: 0.05}
size: {outcome: normal, delta: -5, sd: 12}
""",
    "gsd-survival": SURVIVAL,
    "gsd-counts": "size: {outcome: counts, rate_control: 1.4, rate_ratio: 0.75, dispersion: 0.5}",
    "monitor-binary": "{}",
    "monitor-survival": f"{TIMES}model: {{outcome: survival}}\ndesign: {{{HAZARDS}}}\nn_events: 80",
    "vaccine-planned": "bayesian: {prior: [1, 1], p_sig_scs: 0.99}",
    "vaccine-observed": "observed: {events: [14, 25], x: [6, 10]}",
    "crt-planned": "family: binomial\nbaseline: 0.3\ndelta: -0.11",
    "crt-observed": """
stage1: {k1: 16, m1: 15}
data: example
columns: {cluster: home, period: period, treated: classes, outcome: mobility}
""",
}
TIMED = ("calendar", "survival", "counts")
DEFAULT_WORDS = r"\b(controls?|treatments?|treat(_\d)?|experimental|units? of time|time units?)\b"
NOT_AN_ARM = r"`.*?`|treatment effects?|\((the )?control\)|(is|as) the control"


def written(case, tmp_path, monkeypatch):
    """Run a template in this process; give its sentences and cells, and its figures' words."""
    kind, arms = case.partition("-")[0], ARMS[: 3 if case.endswith("three") else 2]
    study = yaml.safe_load((TEMPLATES / f"{kind}.yaml").read_text(encoding="utf-8"))
    study |= yaml.safe_load(CASES[case]) | ({"n_sims": 300} if "n_sims" in study else {})
    labels = {"arms": arms, "endpoint": ENDPOINT} | (
        {"time_unit": "fortnights"} if case.endswith(TIMED) else {}
    )
    rows = [f"{'AB'[i % 2]},{1 + i * 7 % 23},{int(i % 3 > 0)}" for i in range(60)]
    (tmp_path / "times.csv").write_text("\n".join(["group,t,y", *rows]))
    monkeypatch.chdir(tmp_path)
    said, drawn, figure, add = [], [], writer.Writer.figure, writer.Writer._add

    def on_figure(self, picture, caption):
        figure(self, picture, caption)
        drawn.extend(text.get_text() for text in picture.findobj(Text) if text.get_visible())

    def on_block(self, block):
        add(self, block)
        if block.kind not in ("listing", "reference"):
            said.extend([block.text, block.note, *block.items, *chain(*block.columns)])

    monkeypatch.setattr(writer.Writer, "figure", on_figure)
    monkeypatch.setattr(writer.Writer, "_add", on_block)
    namespace = {}
    with warnings.catch_warnings():
        for cell in nbformat.read(TEMPLATES / f"{kind}.ipynb", as_version=4).cells:
            tags = cell.metadata.get("tags", [])
            if "notebook-only" not in tags:
                exec(cell.source, namespace)
            if "parameters" in tags:
                namespace |= study | {"title": "A trial", "labels": labels}
    return labels, said, drawn


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_report_uses_the_labels(case, tmp_path, monkeypatch):
    labels, said, drawn = written(case, tmp_path, monkeypatch)
    allowed = NOT_AN_ARM + "|treatment arms?" * (len(labels["arms"]) > 2)
    texts = [re.sub(f"(?i){allowed}", "", " ".join(text.split())) for text in [*said, *drawn]]
    left = {m[0] for t in texts for m in re.finditer(f"(?i).{{0,45}}{DEFAULT_WORDS}.{{0,25}}", t)}
    assert not left, "\n".join(sorted(left))
    words = [*labels["arms"], ENDPOINT, *["fortnight"] * ("time_unit" in labels)]
    assert [word for word in words if word.lower() not in " ".join(said).lower()] == []
    assert not [text for text in said + drawn if "NEW$" in text.replace("\\", "")]
    assert not [text for text in drawn if "$1$" in text] + [t for t in said if "\\$" in t]
