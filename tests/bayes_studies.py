"""Small `bayes` study files, one for each kind of design that a report must describe."""

import io
import json
import re
from contextlib import redirect_stdout
from functools import cache

import yaml

from rctbayes.studies.study import TEMPLATES

TWO = "labels: {arms: [heparin, apixaban], endpoint: thrombosis, time_unit: months}\n"
THREE = "labels: {arms: [placebo, low dose, high dose], endpoint: remission, time_unit: weeks}\n"
ONE = "labels: {arms: [zolimab], endpoint: response}\n"
STUDIES = {
    "calendar": TWO
    + """model: binary_2arms
design: {direction: less, p_sig_scs: {boundary: obf, base: 0.987}, analysis_at: [0.5, 0.75],
  p_sig_ftl: {boundary: linear, start: 0.7, end: 0.9}}
condition_values: {p_treat: [0.2, 0.15, 0.08]}
static_values: {n_total: 600, p_control: 0.15, enroll_rates: 30, followup_time: 3, dropout: 0.1}
""",
    "margin": TWO
    + """model: {outcome: count, prior_control: [20, 10]}
design: {direction: less, thresholds_success: 0.2, analysis_by: time, analysis_at: [1, 8],
  interim_function: {rule: futility_only, futility_threshold: 0.8}}
condition_values: {rate_treat: [2, 2.2, 2.8]}
static_values: {n_total: 300, rate_control: 2, enroll_rates: 20, followup_time: 2}
""",
    "survival": TWO
    + """model: {outcome: survival, prior_effect: {distribution: norm, scale: 0.5}}
design: {direction: less, p_sig_scs: {boundary: spending, family: obf}, p_sig_ftl: 0.6,
  analysis_at: [0.5]}
condition_values: {hr: [1, 0.6, [1, 0.5], [1.4, 0.5]]}
static_values: {n_total: 200, n_events: 120, median_control: 8, hazard_periods: 3, enroll_rates: 20}
""",
    "by arm": THREE
    + """model: {outcome: binary, n_arms: 3}
design: {p_sig_ftl: 0.7, analysis_at: [0.4, 0.7], adaptive: true, interim_function: {rule: by_arm}}
condition_values: {p_treat: [[0.3, 0.3], [0.3, 0.5], [0.45, 0.55]]}
static_values: {n_total: 300, p_control: 0.3}
calibrate_boundary: {n_sims: 2000}
compare_designs: {Fixed: {analysis_at: none}}
""",
    "all arms": THREE
    + """model: ancova_cont_3arms
design: {thresholds_success: 0.1, analysis_at: [0.5]}
condition_values: {b_arms_treat: [[0.1, 0.1], [0.05, 0.6], [0.6, 0.6]]}
static_values: {n_total: 300}
keep_raw: false
""",
    "thompson": THREE
    + """model: {outcome: binary, n_arms: 3}
design: {analysis_at: [100, 200, 300, 400, 500, 600, 700], adaptive: true,
  interim_function: {rule: thompson, equivalence_prob: 0.9, equivalence_diff: 0.12,
    futility_prob: 0.9, futility_diff: 0.02}}
condition_values: {p_treat: [[0.3, 0.3], [0.3, 0.45], [0.2, 0.2]]}
static_values: {n_total: 900, p_control: 0.3}
""",
    "predictive": TWO
    + """model: binary_2arms
design: {direction: less, analysis_at: [0.5, 0.75], analysis_by: enrolled, randomization: block,
  interim_function: {rule: predictive, stop_enrolling: [0.95, 0.9], futility: 0.05}}
condition_values: {p_treat: [0.55, 0.3]}
static_values: {n_total: 120, p_control: 0.55, enroll_rates: 10, followup_time: 2}
""",
    "two criteria": TWO
    + """model: {outcome: normal, sigma: 88, prior_control: [49, 20]}
design: {extra_success: [[50, 0.5]], p_sig_ftl: 0.9, thresholds_futility: 40, analysis_at: 0.5}
condition_values: {mean_treat: [49, 120]}
static_values: {n_total: 80, mean_control: 49}
""",
    "one arm": ONE
    + """method: exact
model: {outcome: binary, n_arms: 1, prior_treat: [0.2, 0.8]}
design: {thresholds_success: 0.2, p_sig_scs: [none, none, 0.9], p_sig_ftl: 0.8,
  analysis_at: [0.33, 0.66]}
condition_values: {p_treat: [0.1, 0.2, 0.4]}
calibrate_boundary: {alpha: 0.1}
find_sample_size: {target_power: 0.9, n_range: [15, 60]}
""",
    "borrowing": TWO
    + """model:
  outcome: binary
  prior_control: {history: {events: [23, 12, 19], sizes: [107, 44, 51]}, robustify: 0.2}
condition_values: {p_treat: [0.3, 0.6]}
static_values: {n_total: 90, p_control: 0.3, p_alloc: [0.3333333, 0.6666667]}
""",
    "assurance": TWO
    + """model: {outcome: ancova, prior_effect: {distribution: t, df: 5, scale: 0.5}}
design: {analysis_at: [0.5], adaptive: true, interim_function: {rule: rar, success_threshold: 0.99}}
static_values: {n_total: 100}
design_prior: {b_arms_treat: {distribution: norm, loc: 0.4, scale: 0.15}}
compare_boundaries: {Line: {success: {boundary: linear, start: 0.999, end: 0.979}}}
""",
}


def study_text(name, n_sims=300):
    runs = "" if "method: exact" in STUDIES[name] else f"seed: 1\nn_sims: {n_sims}\n"
    return f"study: bayes\n{runs}{STUDIES[name]}"


@cache
def report_text(text):
    """The template's cells run on a study file, as plain text without the appendix."""
    cells = json.loads((TEMPLATES / "bayes.ipynb").read_text(encoding="utf-8"))["cells"]
    kept = [cell for cell in cells if "notebook-only" not in cell["metadata"].get("tags", [])]
    parameters, *sources = ("".join(cell["source"]) for cell in kept)
    namespace = {}
    exec(parameters, namespace)
    namespace |= yaml.safe_load(text)
    with redirect_stdout(io.StringIO()) as out:
        for source in sources:
            exec(source, namespace)
    return re.split(r"(?m)^Appendix", out.getvalue())[0]
