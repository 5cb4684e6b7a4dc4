"""The parts of a Bayesian simulation report are true of the study that they describe."""

import re
from functools import cache

import numpy as np
import pytest
from bayes_studies import STUDIES, report_text, study_text
from numpy.testing import assert_allclose
from reports import run_report
from scipy import integrate, stats

import rctbayes as rb
from rctbayes.reports import bayes_design, bayes_examples, bayes_priors, bayes_scenarios
from rctbayes.studies.kinds.bayes import run_study
from rctbayes.studies.study import study_from_text

BINARY = rb.build_model("binary_2arms")
RISKS = {"n_total": 200, "p_control": 0.3}


@cache
def result_of(name, more=""):
    text = study_text(name).replace("keep_raw: false\n", "").replace("calibrate_b", "# ")
    return run_study(study_from_text(text.replace("compare_", "# ") + more).built).result


def planned(model, values, varied=None, **design):
    conditions = rb.build_conditions(rb.build_design(model, **design), varied, values)
    return rb.power_analysis(conditions, run=False)


def cells(example):
    return example.table.frame.set_index("quantity")


def number(text):
    return float(text.strip("<> "))


SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("survival", "all arms", "by arm")]


@pytest.mark.parametrize("name", ["calendar", "assurance", *SLOW])
def test_an_example_is_a_trial_of_the_run_whether_or_not_it_was_kept(name):
    result = result_of(name)
    examples = bayes_examples.example_trials(result)
    again = bayes_examples.example_trials(result_of(name, "keep_raw: false\n"))
    assert [(e.words, repr(e.table)) for e in examples] == [(e.words, repr(e.table)) for e in again]
    numbers = [e.trial.number for e in examples if e.trial]
    assert len(set(numbers)) == len(numbers) >= 2
    for example, reason in zip(examples, ["stop_success", "stop_futility", None], strict=True):
        if example.trial:
            table, raw = cells(example), result.results_raw
            own = raw[
                (raw["id_cond"] == example.condition) & (raw["id_iter"] == example.trial.number)
            ]
            own = own[own["parameter"] == result.plans[0].targets[0]]
            shown = table[table.index.str.startswith("P(")].iloc[0].map(number)
            assert_allclose(shown, own["pr_scs"][: len(shown)], atol=1.1e-5)
            assert own["stop_reason"].dropna().unique().tolist() == [reason] * bool(reason)
            assert len(shown) == min((~own["stopped"]).sum() + 1, len(own))


def test_the_example_is_the_first_that_the_stated_rule_allows():
    result = result_of("calendar")
    success, *_ = bayes_examples.example_trials(result)
    raw = result.results_raw.query("id_cond == 3 and id_look == 2")
    assert success.condition == result.results_overall["prop_stop_scs"].argmax() + 1 == 3
    assert success.trial.number == raw["id_iter"][raw["interim_decision"] == "stop_success"].min()


def test_an_examples_probabilities_follow_from_its_own_counts():
    for example in bayes_examples.example_trials(result_of("calendar")):
        for _, look in cells(example).items():
            counts = (
                re.findall(r"\d+", look[f"{arm}: events / n"]) for arm in ("Control", "Treatment")
            )
            old, new = (stats.beta(1 + int(y), 1 + int(n) - int(y)) for y, n, *_ in counts)
            p = integrate.quad(lambda x, a=old, b=new: a.pdf(x) * b.cdf(x), 0, 1, points=[0.15])[0]
            assert number(look["P(risk difference < 0)"]) == pytest.approx(p, abs=1.1e-5)
            wins, quits = (
                p >= float(look["Needed for success"]),
                1 - p >= float(look["Needed for futility"]),
            )
            decision = look["Decision"].lower()
            assert ("success" in decision, "futility" in decision) == (wins, quits)


def test_a_predictive_example_stops_on_the_figures_that_it_shows():
    success, futility, full = map(cells, bayes_examples.example_trials(result_of("predictive")))
    start = "Predictive probability of success with "
    assert success.loc["Decision"].tolist()[-2:] == ["Stop enrolling", "Success"]
    assert number(success.loc[f"{start}those enrolled"].iloc[-2]) >= 0.9
    assert number(futility.loc[f"{start}the planned size"].iloc[-1]) < 0.05
    assert full.loc[f"{start}the planned size"][:2].map(number).min() >= 0.05


def test_a_ranking_example_shares_out_the_chance_of_being_best():
    examples = bayes_examples.example_trials(result_of("thompson"))
    for table in map(cells, examples):
        best = table[table.index.str.endswith("is best)")].replace("–", "0")
        assert_allclose(best.map(lambda text: number(text.split(",")[0])).sum(), 1, atol=1e-3)
    assert len(bayes_examples.examples_frame(examples).query("look == 'Look 7'")) > 0


def test_an_enumerated_design_has_examples_that_obey_its_protocol_table():
    model = rb.build_model_binary(n_arms=1)
    settings = {"thresholds_success": 0.2, "p_sig_scs": [None, 0.9], "p_sig_ftl": 0.6}
    design = rb.build_design(model, analysis_at=[10], **settings)
    conditions = rb.build_conditions(design, {"p_treat": [0.1, 0.4]}, {"n_total": 30})
    result = rb.power_analysis(conditions, method="exact")
    success, futility, full = bayes_examples.example_trials(result)
    assert success.words == "Under this design no trial stops early with success."
    assert "seed 1" in bayes_examples.example_rule(result)
    most = max(y for y in range(11) if stats.beta.cdf(0.2, 1 + y, 11 - y) >= 0.6)
    first = [int(cells(e).iloc[0, 0].split()[0]) for e in (futility, full)]
    assert first[0] <= most < first[1]


def test_an_ending_that_no_trial_met_and_a_fixed_design_are_said_to_be_so():
    design = rb.build_design(BINARY, p_sig_ftl=0.9999, analysis_at=[0.5])
    conditions = rb.build_conditions(design, {}, {**RISKS, "p_treat": 0.7})
    futility = bayes_examples.example_trials(rb.power_analysis(conditions, 50, seed=1))[1]
    assert futility.table is None and futility.words.startswith("No trial simulated stops early")
    fixed = result_of("borrowing")
    assert "no trial stops early" in bayes_examples.example_rule(fixed)
    ends = [cells(e).iloc[-1, -1] for e in bayes_examples.example_trials(fixed)]
    assert ends == ["Success", "No decision"]


@pytest.mark.parametrize(
    ("design", "null", "alternative", "truths"),
    [
        (
            {},
            "0 or less: the probability of the event under treatment is no higher",
            "above 0",
            "Harm|No effect|A benefit",
        ),
        (
            {"direction": "less"},
            "0 or more: the risk of the event under treatment is no lower",
            "below 0",
            "A benefit|No effect|Harm",
        ),
        (
            {"thresholds_success": -0.1},
            "lower than under control by the margin or more",
            "non-inferior",
            "Worse by the margin|No effect|A benefit",
        ),
        (
            {"thresholds_success": 0.15},
            "not higher than under control by more than that",
            "above 0.15",
            "Harm|No effect|A benefit short of the threshold",
        ),
        (
            {"thresholds_success": 0.5, "direction": "less", "target_params": "log_odds_ratio"},
            "log odds ratio is 0.5 or more",
            "non-inferior",
            "A benefit|No effect|Worse, within the margin",
        ),
    ],
)
def test_hypotheses_and_truths_follow_the_direction_and_the_margin(
    design, null, alternative, truths
):
    result = planned(BINARY, RISKS, {"p_treat": [0.2, 0.3, 0.4]}, **design)
    said = bayes_design.hypotheses(result)
    assert null in said[0] and alternative in said[1]
    assert "|".join(bayes_scenarios.scenario_table(result).frame["truth"]) == truths


def test_a_survival_margin_is_a_ratio_and_a_changing_effect_is_told_apart():
    values = {"n_total": 200, "n_events": 100, "hazard_control": 0.1, "hazard_periods": 3}
    ratios = {"hr": [1.3, [1.2, 0.5], [1.5, 0.5]]}
    result = planned(
        rb.build_model_survival(), values, ratios, direction="less", thresholds_success=np.log(1.3)
    )
    assert "the hazard ratio is 1.3 or more" in bayes_design.hypotheses(result)[0]
    truths = bayes_scenarios.scenario_table(result).frame["truth"].tolist()
    assert truths == [
        "Worse by the margin",
        "Beyond the success threshold",
        "Changes sides over time",
    ]


def test_each_schedule_has_its_own_rows_of_thresholds():
    varied = {"n_total": [200, 400], "p_treat": [0.3, 0.4]}
    result = planned(
        BINARY,
        {"p_control": 0.3},
        varied,
        analysis_at=[100],
        p_sig_ftl=rb.boundary_linear(0.7, 0.9),
    )
    table = bayes_design.threshold_table(result)
    assert "p_treat" not in table.columns and table.frame["size"].tolist() == [100, 200, 100, 400]
    assert_allclose(table.frame["ftl"], [0.8, 0.9, 0.75, 0.9])
    assert "0.75 to 0.8 and 0.9 by look" in repr(result.conditions).replace("\n", " ")


SURVIVAL = {"n_events": 100, "hazard_control": 0.1, "hr": 1}


@pytest.mark.parametrize(
    ("model", "values", "worths"),
    [
        (
            rb.build_model_binary(prior_control=(30, 70)),
            {"p_control": 0.3, "p_treat": 0.3},
            [100, 2],
        ),
        (
            rb.build_model_count(prior_control=(20, 10)),
            {"rate_control": 2, "rate_treat": 2},
            [10, 0.01],
        ),
        (
            rb.build_model_normal(sigma=6, prior_control=(0, 2)),
            {"mean_control": 0, "mean_treat": 0},
            [9, None],
        ),
        (rb.build_model_survival(prior_effect=stats.norm(0, 0.25)), SURVIVAL, [64]),
        (rb.build_model_survival(), SURVIVAL, [None]),
        (rb.build_model_survival("exponential", prior_control=(5, 50)), SURVIVAL, [50, 0.01]),
        (
            rb.build_model_ancova(prior_effect=stats.uniform(-3, 6)),
            {"b_arms_treat": 0, "sigma": 3},
            [12, None, None, None],
        ),
    ],
)
def test_every_models_priors_have_their_effective_size(model, values, worths):
    result = planned(model, {"n_total": 200, **values})
    table = bayes_priors.prior_table(result).frame
    sizes = [re.search(r"[\d.]+", text) for text in table["Effective size"]]
    assert [size and float(size[0]) for size in sizes] == worths
    assert all(table["Prior"][[worth is None for worth in worths]].str.startswith("flat"))
    panels = [ax for figure, _ in bayes_priors.prior_figures(result) for ax in figure.axes]
    assert len(panels) == sum(worth is not None for worth in worths)


def test_the_prior_chance_of_the_alternative_takes_the_right_tail():
    model = rb.build_model_binary(n_arms=1, prior_treat=(2, 1))
    for direction, chance in (("greater", "96.0%"), ("less", "4.0%")):  # P(risk < x) is x squared
        result = planned(
            model, {"n_total": 20, "p_treat": 0.2}, thresholds_success=0.2, direction=direction
        )
        assert f"is {chance}" in bayes_priors.prior_odds_words(result)


SOURCES = {
    "survival": {"Cox", "Lan", "O'Brien"},
    "thompson": {"Thompson"},
    "predictive": {"Broglio"},
    "two criteria": {"Gsponer"},
    "borrowing": {"Neuenschwander", "Schmidli"},
    "assurance": {"O'Hagan"},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_report_has_every_part_in_the_trials_words_and_nothing_else(name):
    text, _, sources = report_text(study_text(name)).partition("\nReferences\n")
    parts = "Summary|The design|Scenarios|Example trials|Methods and number of runs|Results|"
    parts += "Code and seeds"
    assert re.findall(r"(?m)^\d ([A-Z].*)", text) == parts.split("|")
    assert ("Other boundaries" in text) == (name == "assurance")
    assert not re.findall(
        r"(?i)\bnan\b|np\.|[{`]|linear from|highest with|slider|python|jupyter", text
    )
    assert not re.findall(r"(?i)\bcontrol|\btreat(?!ment (?:arm|effect))", text)
    cited = {line.split()[0] for line in sources.strip().splitlines()} - {"Food", "Morris"}
    assert cited == SOURCES.get(name, set())


@pytest.mark.slow
def test_the_tables_of_the_first_release_are_still_written(tmp_path):
    report = run_report(tmp_path, study_text("calendar"))
    assert (
        "Other boundaries" not in report.text
        and report.table("compare_boundaries")["boundary"].nunique() == 4
    )
    assert report.table("results_arms")["arm"][:2].tolist() == ["control", "treat"]
    assert report.table("example_trials")["example"].nunique() == 3


def test_a_long_trial_shows_eight_looks_and_keeps_them_all():
    design = rb.build_design(BINARY, analysis_at=list(range(10, 120, 10)))
    conditions = rb.build_conditions(design, {}, {**RISKS, "p_treat": 0.3})
    *_, full = bayes_examples.example_trials(rb.power_analysis(conditions, 20, seed=1))
    shown = list(full.table.columns)[1:]
    assert len(set(shown)) == 8 and shown[-2:] == ["Look 11", "Final analysis"]
    assert bayes_examples.examples_frame([full])["look"].nunique() == 12
    assert "Eight of the 12 analyses" in full.table.note
