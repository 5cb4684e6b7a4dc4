"""A `bayes` study file gives the numbers of the Python calls that it stands for."""

import re

import nbformat
import pandas as pd
import pytest
from reports import command, refusal, run_report
from scipy import stats

import rctbayes as rb
from rctbayes import gsd
from rctbayes.reports import bayes_tables, bayes_words
from rctbayes.studies.kinds.bayes import run_study
from rctbayes.studies.study import TEMPLATES, load_study, study_from_text

pytestmark = pytest.mark.filterwarnings("error")
START = "study: bayes\nseed: 1\nn_sims: 500\n"
ANCOVA = START + "model: ancova_cont_2arms\n"
SIMPLE = ANCOVA + "condition_values: {n_total: 100, b_arms_treat: [0, 0.4]}\n"


def findings(text):
    """Run a study, and check that its resolved file means the same and that it can be worded."""
    study = study_from_text(text)
    assert study_from_text(study.resolved(TEMPLATES)).values == study.values
    found = run_study(study.built)
    result = found.result
    words = [bayes_words.design_words(result), bayes_words.setting_words(result)]
    words += [*bayes_words.key_points(found), bayes_tables.estimate_table(result)]
    words += [bayes_tables.calendar_table(result)]
    if comparison := bayes_tables.boundary_comparison(found):
        words += [bayes_tables.change_words(*item) for item in comparison[1].items()]
        words += bayes_tables.side_by_side(result, comparison[0])
    assert not re.search(r"\bnan\b|\bNone\b|np\.|\{", str(words))
    return found


def overall(design, grid, static=None, n_sims=500, **options):
    conditions = rb.build_conditions(design, grid, static)
    return rb.power_analysis(conditions, n_sims, seed=1, verbose=False, **options).results_overall


def test_an_exact_single_arm_study_is_calibrated_at_the_size_that_it_finds():
    found = findings(
        "study: bayes\nmethod: exact\n"
        "model: {outcome: binary, n_arms: 1, prior_treat: [0.2, 0.8]}\n"
        "design: {thresholds_success: 0.2, p_sig_scs: [none, none, 0.9], p_sig_ftl: 0.8,\n"
        "  analysis_at: [0.33, 0.66]}\ncondition_values: {p_treat: [0.2, 0.4]}\n"
        "calibrate_boundary: {alpha: 0.1}\n"
        "find_sample_size: {target_power: 0.9, n_range: [15, 60]}\n"
    )
    error, power = found.result.results_overall["pwr_scs"]
    assert found.calibration.check.plans[0].n_total == found.size.n_total
    assert error <= 0.1 and power >= 0.9 and "Monte" not in str(bayes_words.key_points(found))


def test_a_normal_study():
    model = "model: {outcome: normal, sigma: 2, prior_control: [0, 0.5]}\n"
    found = findings(START + model + "static_values: {n_total: 80, mean_control: 0, mean_treat: 1}")
    design = rb.build_design(rb.build_model_normal(sigma=2, prior_control=(0, 0.5)))
    expected = overall(design, {}, {"n_total": 80, "mean_control": 0, "mean_treat": 1})
    pd.testing.assert_frame_equal(found.result.results_overall, expected)


def test_the_anticoagulant_study():
    design = rb.build_design(
        rb.build_model("binary_2arms"),
        "risk_diff",
        direction="less",
        thresholds_futility=0,
        p_sig_scs=rb.boundary_obf(0.987),
        p_sig_ftl=rb.boundary_linear(0.7, 0.9),
        analysis_at=[0.5, 0.75],
    )
    grid = {"n_total": [500, 700, 900], "p_treat": [0.15, 0.1, 0.08]}
    text = (TEMPLATES / "vte.yaml").read_text().replace("20000", "500")
    calendar = {"enroll_rates": 30, "followup_time": 3, "dropout": 0.1}
    expected = overall(design, grid, {"p_control": 0.15, **calendar})
    pd.testing.assert_frame_equal(findings(text).result.results_overall, expected)


RULES = {
    "continue": rb.interim_continue(),
    "{rule: futility_only, futility_threshold: 0.6}": rb.interim_futility_only(0.6),
    "{rule: success_futility, futility_threshold: null}": rb.interim_success_futility(0.99, None),
    "{rule: RAR, success_threshold: {boundary: spending, family: hsd, param: -2}}": (
        rb.interim_rar(success_threshold=rb.boundary_spending(gsd.spend_hsd(-2)))
    ),
    "{rule: thompson, soften: 1, min_alloc: 0.1}": rb.interim_thompson(1, 0.1),
}


@pytest.mark.parametrize("typed", RULES)
def test_interim_rules(typed):
    adapts = RULES[typed].adapts
    text = (
        SIMPLE + f"design: {{analysis_at: [30, 60], adaptive: {adapts}, interim_function: {typed}}}"
    )
    text += "\ncompare_designs: {Fixed: {analysis_at: none}}"
    model = rb.build_model("ancova_cont_2arms")
    design = rb.build_design(
        model, analysis_at=[30, 60], adaptive=adapts, interim_function=RULES[typed]
    )
    expected = overall(design, {"n_total": [100], "b_arms_treat": [0, 0.4]})
    pd.testing.assert_frame_equal(findings(text).result.results_overall, expected)


def test_priors_by_arm_and_conditions_that_vary_the_design():
    text = """
model: {outcome: count, n_arms: 3, prior_control: [20, 10], prior_treat: [[1, 1], [2, 1]]}
design: {direction: less, analysis_at: {60: [20], 90: none}, randomization: block}
condition_values:
  p_sig_scs: [0.9, {boundary: pocock, threshold: 0.95}]
  p_sig_ftl: [none, 0.8]
  n_total: [60, 90]
static_values: {rate_control: 2, p_alloc: [0.5, 0.25, 0.25]}
design_prior:
  rate_treat:
    - {distribution: gamma, a: 10, scale: 0.1}
    - [{weight: 0.5, distribution: uniform, loc: 1}, {weight: 0.5, distribution: expon}]
"""
    model = rb.build_model_count(n_arms=3, prior_control=(20, 10), prior_treat=[(1, 1), (2, 1)])
    looks = {60: [20], 90: None}
    design = rb.build_design(model, direction="less", analysis_at=looks, randomization="block")
    grid = {"p_sig_scs": [0.9, rb.boundary_pocock(0.95)], "p_sig_ftl": [None, 0.8]}
    prior = [stats.gamma(10, scale=0.1), [(0.5, stats.uniform(1)), (0.5, stats.expon())]]
    expected = overall(
        design,
        grid | {"n_total": [60, 90]},
        {"rate_control": 2, "p_alloc": [0.5, 0.25, 0.25]},
        design_prior={"rate_treat": prior},
    )
    pd.testing.assert_frame_equal(findings(START + text).result.results_overall, expected)


def test_a_calendar_from_a_design_prior_serves_every_section():
    text = """
design: {analysis_by: time, analysis_at: [6]}
condition_values: {b_arms_treat: [0, 0.5], followup_time: [0, 2]}
static_values: {enroll_periods: [3], enroll_pattern: fixed, dropout: 0.1}
design_prior:
  enroll_rates: [{distribution: uniform, loc: 4, scale: 2}, {distribution: uniform, loc: 9}]
calibrate_boundary: {n_sims: 1000, null_values: {enroll_rates: [5, 9.5]}}
find_sample_size: {n_sims: 100, n_range: [80, 400]}
compare_boundaries: {Strict: {success: 0.99}}
compare_designs: {By outcomes: {analysis_by: outcomes, analysis_at: [0.5]}}
"""
    found = findings(ANCOVA + text)
    design, prior = found.result.design, {"enroll_rates": [stats.uniform(4, 2), stats.uniform(9)]}
    grid = {"b_arms_treat": [0, 0.5], "followup_time": [0, 2]}
    static = {"enroll_periods": 3, "enroll_pattern": "fixed", "dropout": 0.1}
    expected = overall(design, grid, static | {"n_total": found.size.n_total}, design_prior=prior)
    pd.testing.assert_frame_equal(found.result.results_overall, expected)
    assert design.analysis_by == "time" and expected["duration_expect"].notna().all()


SURVIVAL = """
model: {outcome: survival, analysis: exponential}
design: {direction: less, analysis_at: [0.5]}
static_values: {n_total: 200, median_control: 8, enroll_rates: 20, dropout_hazard: 0.01}
"""


def test_a_survival_study():
    text = "condition_values: {n_events: 100, hazard_periods: 3, hr: [1, [1, 0.5]]}"
    design = rb.build_design(
        rb.build_model_survival("exponential"), direction="less", analysis_at=[0.5]
    )
    grid = {"n_events": 100, "hazard_periods": 3, "hr": [1, [1, 0.5]]}
    static = {"n_total": 200, "median_control": 8, "enroll_rates": 20, "dropout_hazard": 0.01}
    result = findings(START + SURVIVAL + text).result
    pd.testing.assert_frame_equal(result.results_overall, overall(design, grid, static))
    assert "log hazard ratio" in bayes_tables.estimate_table(result).note


@pytest.mark.slow
def test_a_survival_study_calibrates_and_searches_its_events():
    """Schoenfeld's formula gives 65 events for 80% power at a hazard ratio of a half."""
    text = """condition_values: {hr: [1, 0.5]}
calibrate_boundary: {n_sims: 4000}
find_sample_size: {n_sims: 1000}
"""
    found = findings(START + SURVIVAL.replace(", analysis_at: [0.5]", "") + text)
    assert found.size.n_events == pytest.approx(65, rel=0.15) and found.size.n_total == 200
    assert found.result.results_overall["n_events"].tolist() == [found.size.n_events] * 2
    assert found.size.plot().axes[0].get_xlabel() == "Planned events"


def test_calibration_and_size_for_an_assurance():
    """With one look and flat priors the threshold must be 1 - alpha, and assurance is normal."""
    text = """
design: {p_sig_scs: 0.9}
design_prior: {b_arms_treat: {distribution: norm, loc: 0.3, scale: 0.1}}
calibrate_boundary: {alpha: 0.025, n_sims: 40_000, null_values: {b_arms_treat: 0}}
find_sample_size: {target_power: 0.7, n_sims: 5000}
"""
    found = findings(ANCOVA + text)
    threshold, n = found.result.design.p_sig_scs, found.size.n_total
    assert threshold == pytest.approx(0.975, abs=4 * (0.025 * 0.975 / 40_000) ** 0.5)
    se = 2 / n**0.5
    assurance = stats.norm.sf(stats.norm.ppf(threshold) * se, 0.3, (se**2 + 0.1**2) ** 0.5)
    assert assurance == pytest.approx(0.7, abs=4 * found.size.power_se)
    assert found.result.results_overall["n_total"].tolist() == [n]


def test_a_size_at_which_nothing_was_calibrated_is_pointed_out():
    found = findings(SIMPLE + "calibrate_boundary: {n_sims: 1000}\nfind_sample_size: {n_sims: 200}")
    doubt = f"calibrated at 100 participants, so the type I error at {found.size.n_total} may"
    assert doubt in " ".join(bayes_words.key_points(found))


def test_several_arms_get_the_family_wise_error_and_each_arm_its_label():
    text = (
        "model: ancova_cont_3arms\ncondition_values: {n_total: 300, b_arms_treat: [[0, 0], [0, 1]]}"
    )
    found = findings(START.replace("500", "20000") + text)
    said = " ".join(bayes_words.key_points(found))
    family = float(re.search(r"family-wise error.*? ([\d.]+)% \(", said)[1])
    assert family == pytest.approx(4.5, abs=400 * (0.045 * 0.955 / 20_000) ** 0.5)
    meaning = bayes_tables.arm_table(found.result).frame["meaning"].tolist()
    assert meaning[3:] == ["", "one-sided type I error", "power"] and "Power" not in said


def test_a_win_for_control_and_a_tie_are_not_called_power_or_sized_for():
    text = """
model: {outcome: binary, n_arms: 3}
design: {direction: less, analysis_at: [0.5], adaptive: true, interim_function: {rule: thompson}}
condition_values: {n_total: 300, p_control: 0.4, p_treat: [[0.6, 0.6], [0.7, 0.6], [0.2, 0.2]]}
"""
    found = findings(START + text)
    said = str([*bayes_words.key_points(found), bayes_tables.conclusion_table(found.result)])
    assert "power" not in said.lower() and "equally good arms" in said
    with pytest.raises(ValueError, match="is the best arm"):
        study_from_text(START + text + "find_sample_size: {}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("design: {analysis_at: [0.5], interim_function: {rule: rar}}", "`adaptive: true`"),
        ("design: {direction: less}", "check the design's direction"),
        ("design: {thresholds_success: 0.2}\ncalibrate_boundary: {}", "worst null is missing"),
        ("find_sample_size: {target_power: 0.2}", "not beta"),
        ("calibrate_boundary: {alpha: 0.25}", "pass 0.025"),
        ("compare_boundaries: {A: {success: 0.025}}", "`compare_boundaries.A`: `p_sig_scs`"),
        ("compare_designs: {A: {p_sig_scs: 0.025}}", "`compare_designs.A`: `p_sig_scs`"),
        ("static_values: {sigma: 1}\ndesign_prior: {sigma: {distribution: expon}}", "not used"),
    ],
)
def test_a_slip_is_noted_once_when_the_file_is_checked(tmp_path, text, words):
    (tmp_path / "trial.yaml").write_text(SIMPLE + text, encoding="utf-8")
    status, _, message = command("report", tmp_path / "trial.yaml", "--check")
    assert status == 0 and words in message and message.count("Note: ") == 1


def test_a_value_that_calibration_uses_is_no_slip_beside_a_design_prior():
    text = """static_values: {b_arms_treat: 0, n_total: 100}
design_prior: {b_arms_treat: {distribution: norm, loc: 0.5, scale: 0.1}}
calibrate_boundary: {n_sims: 1000}
find_sample_size: {n_sims: 100}
"""
    assert findings(ANCOVA + text).result.labels == ["assurance"]


def test_each_target_has_its_own_row_of_estimates():
    text = "model: ancova_cont_3arms\ncondition_values: {n_total: [60, 90], b_arms_treat: [[0, 1]]}"
    result = findings(START + text).result
    shown, overall = bayes_tables.estimate_table(result).frame, result.results_overall
    assert shown["n_total"].tolist() == [60, 60, 90, 90]
    assert shown["estimate"].str[-7:].tolist() == ["treat_1", "treat_2"] * 2
    for name in ("bias{}", "bias{}_se", "coverage{}", "coverage{}_se"):
        by_arm = overall[[name.format(f"_b_arms_treat_{arm}") for arm in (1, 2)]]
        assert shown[name.format("")].tolist() == by_arm.to_numpy().ravel().tolist()


@pytest.mark.parametrize(
    "threshold", ["0.99", "{boundary: obf}", "{boundary: spending, family: obf}"]
)
def test_the_calibrated_line_gives_the_same_trials(threshold):
    text = SIMPLE + "design:\n  analysis_at: [0.5]\n  {}\n"
    calibrate = "calibrate_boundary: {alpha: 0.05, n_sims: 1000}"
    result = findings(text.replace("{}", f"p_sig_scs: {threshold}") + calibrate).result
    again = findings(text.replace("{}", bayes_words.calibrated_line(result))).result
    pd.testing.assert_frame_equal(again.results_interim, result.results_interim, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ANCOVA, "missing `n_total` and `b_arms_treat`"),
        (ANCOVA + "n_total: 100", "belongs under `condition_values` or `static_values`"),
        (SIMPLE + "static_values: {p_treat: 0.1}", "'p_treat'"),
        (SIMPLE + "static_values: {n_total: 50}", "cannot be in both"),
        (SIMPLE + "design: {p_sig_scs: 97.5}", "pass 0.975"),
        (SIMPLE + "design: {p_sig_scs: {boundary: obf, bse: 0.9}}", "did you mean 'base'"),
        (SIMPLE + "design: {p_sig_scs: {boundary: linear, end: 0.9}}", "design.p_sig_scs.start"),
        (SIMPLE + "design: {target_params: risk_diff}", "b_arms_treat"),
        (SIMPLE + "design: {interim_function: os.system}", "must be one of"),
        (SIMPLE + "design_prior: {sigma: {distribution: norm}}", "cannot take"),
        (SIMPLE + "design_prior: {sigma: 1}", "a distribution"),
        (SIMPLE + "calibrate_boundary: {alpha: 2.5}", "pass 0.025"),
        (SIMPLE + "calibrate_boundary: {n_sims: 50}", "at least 200"),
        (SIMPLE + "calibrate_boundary: {null_values: {b_arms_treat: 1}}", "needs a null condition"),
        (SIMPLE + "find_sample_size: {n_range: [300, 20]}", "n_range"),
        (SIMPLE + "find_sample_size: {}\ndesign: {thresholds_success: 1}", "has an effect"),
        (SIMPLE + "compare_boundaries: {A: {success: [0.9, 0.9]}}", "`compare_boundaries.A`"),
        (SIMPLE + "compare_boundaries: {A: {success: 0.9}}\nkeep_raw: no", "keep_raw: true"),
        (SIMPLE + "compare_designs: {A: {analysis_at: 200}}", "`compare_designs.A`"),
        (SIMPLE + "compare_designs: {this design: {analysis_at: 20}}", "another name"),
        (SIMPLE + "sampler_args: {draws: 100}", "exact engine"),
    ],
    ids=lambda value: value.splitlines()[-1][:40],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, text, words):
    assert words in (message := refusal(tmp_path, text)) and message.count("\n") == 1


@pytest.mark.slow
def test_every_section_appears_in_the_report(tmp_path):
    """The starter's commented sections, all switched on."""
    sections = r"(?m)^# (?=calibrate_|find_|design_prior|compare_|  [A-Z])"
    text = re.sub(sections, "", (TEMPLATES / "bayes.yaml").read_text())
    text = re.sub(r"# (adaptive: true|interim_function: \{rule: rar)", r"\1", text)
    text = re.sub(r"(?m)^  p_sig_.*\n", "", text)
    text = re.sub(r"# (?=analysis_by|enroll_|followup_|dropout)", "", text)
    text = re.sub(r"n_sims: \d+", "n_sims: 2000", text).replace("[140, 200, 260]", "200")
    text = text.replace("Constant:", "=<b>$1$</b>:").replace("2000]", "2000], n_sims: 500")
    report = run_report(tmp_path, text)

    headings = ["Calibration", "Sample size", "Assurance", "Allocation", "Other designs"]
    headings += ["Enrolment and follow-up"]
    assert all(re.search(rf"\d\.\d+ {heading}", report.text) for heading in headings)
    assert "=<b>$1$</b>" in report.text and "<b>" not in report.html
    assert report.table("compare_boundaries")["boundary"][2] == "'=<b>$1$</b>"
    assert f"total of {report.table('sample_size')['n_total'][0]} participants" in report.text
    assert f"{report.table('assurance')['pwr_scs'][0]:.1%}" in report.text
    assert set(report.table("compare_designs")["design"]) == {"This design", "Fixed", "Adaptive"}
    last = nbformat.read(report.folder / "report.ipynb", as_version=4).cells[-1].outputs[-1]
    assert "application/vnd.jupyter.widget-view+json" in last.data and "sliders" not in report.text
    again = run_study(load_study(report.folder / "study.yaml").built).result.results_overall
    again["enroll_rates"] = "[5.0, 10.0]"  # a list is text in a CSV file
    pd.testing.assert_frame_equal(report.table("results_overall"), again, check_dtype=False)
