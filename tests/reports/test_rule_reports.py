"""The rules by arm, by predictive probability and with two criteria, from a study file."""

import re

import pytest
from reports import refusal, run_report
from trials import from_counts

import rctbayes as rb
from rctbayes.reports import bayes_words
from rctbayes.studies.kinds.bayes import run_study
from rctbayes.studies.study import TEMPLATES, load_study, study_from_text

BY_ARM = """
model: {outcome: binary, n_arms: 3}
design: {p_sig_ftl: 0.7, analysis_at: [0.4, 0.7], adaptive: true, interim_function: {rule: by_arm}}
"""
STUDIES = {
    "family-wise type I error": BY_ARM
    + """condition_values: {p_treat: [[0.3, 0.3], [0.3, 0.5]]}
static_values: {n_total: 300, p_control: 0.3}
calibrate_boundary: {n_sims: 2000}
compare_designs: {Fixed: {analysis_at: none}}
""",
    "enrolment stops": """
model: binary_2arms
design: {analysis_at: [0.5, 0.75], analysis_by: enrolled, randomization: block,
  interim_function: {rule: predictive, stop_enrolling: [0.95, 0.9], futility: 0.05}}
condition_values: {p_treat: [0.3, 0.55]}
static_values: {n_total: 120, p_control: 0.3, enroll_rates: 10, followup_time: 2}
""",
    "above 50 reaches 0.5": """
model: {outcome: normal, sigma: 88}
design: {extra_success: [[50, 0.5]], p_sig_ftl: 0.9, extra_futility: [[-5, 0.5]], analysis_at: 0.5}
condition_values: {mean_treat: [49, 120]}
static_values: {n_total: 80, mean_control: 49}
""",
    "practical equivalence": """
model: binary_2arms
design: {analysis_at: [0.5], adaptive: true,
  interim_function: {rule: thompson, equivalence_prob: 0.9, equivalence_diff: 0.1}}
condition_values: {p_treat: [0.3, 0.45]}
static_values: {n_total: 600, p_control: 0.3}
""",
}
START = "study: bayes\nseed: 1\nn_sims: 300\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("said", STUDIES)
def test_a_study_file_gives_the_rule_and_the_report_words_it(said):
    study = study_from_text(START + STUDIES[said])
    assert study_from_text(study.resolved(TEMPLATES)).values == study.values
    found = run_study(study.built)
    words = " ".join([bayes_words.design_words(found.result), *bayes_words.key_points(found)])
    assert said in words and not re.search(r"\bnan\b|\bNone\b|every treatment arm", words)
    if found.comparison:
        assert found.comparison.results["Fixed"].design.rule == rb.interim_by_arm()


@pytest.mark.slow
@pytest.mark.parametrize("said", STUDIES)
def test_the_report_is_written(said, tmp_path):
    run_report(tmp_path, START + STUDIES[said])
    (page,) = (tmp_path / "report").glob("*.html")
    assert said in page.read_text(encoding="utf-8")


def test_other_boundaries_are_refused_by_the_rules_name(tmp_path):
    text = START + STUDIES["enrolment stops"] + "compare_boundaries: {strict: {success: 0.99}}"
    assert "predictive" in refusal(tmp_path, text)


def test_a_monitoring_file_names_the_arms_closed_earlier(tmp_path):
    from_counts([25, 30, 27], [85, 40, 85]).to_csv(tmp_path / "trial.csv", index=False)
    keys = "study: monitor\nn_total: 300\ndata: trial.csv\ncolumns: {control: A}\n"
    (tmp_path / "look.yaml").write_text(keys + "dropped: {B: success}" + BY_ARM)
    analysis = load_study(tmp_path / "look.yaml").built.analysis
    assert analysis.arms["status"].tolist() == ["control", "success", "open"]
