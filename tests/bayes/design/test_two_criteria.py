"""Further criteria for success and futility, against gsbDesign and trial by trial."""

import json
from pathlib import Path

import numpy as np
import pytest
from bayes_cases import ANCOVA, BINARY, assert_same, simulate
from scipy import stats
from trials import from_counts

import rctbayes as rb

REFERENCE = json.loads((Path(__file__).parents[2] / "reference" / "rules.json").read_text())
DUAL = {
    "analysis_at": [0.4, 0.7],
    "p_sig_scs": 0.95,
    "extra_success": [(0.35, 0.5)],
    "thresholds_futility": 0.35,
    "p_sig_ftl": 0.8,
    "extra_futility": [(0.1, 0.4)],
}
CALENDAR = {"n_total": 200, "b_arms_treat": 0.3, "enroll_rates": 10, "followup_time": 3}


def reference_conditions(case):
    (main, *extra), (futility,) = case["success"], case["futility"]
    design = rb.build_design(
        rb.build_model_normal(sigma=case["sigma"]),
        thresholds_success=main[0],
        p_sig_scs=main[1],
        extra_success=extra,
        thresholds_futility=futility[0],
        p_sig_ftl=futility[1],
        analysis_at=case["looks"],
        randomization="block",
    )
    values = {"n_total": case["looks"][-1], "p_alloc": case["p_alloc"], "mean_control": 0}
    return rb.build_conditions(design, {"mean_treat": case["effect"]}, values)


@pytest.mark.parametrize("case", REFERENCE["criteria"])
def test_two_criteria_match_gsbdesign(case):
    found = rb.power_analysis(reference_conditions(case["input"]), 100_000, seed=1).results_overall
    for name, expected in case["expected"].items():
        assert (abs(found[name] - expected) < 4 * found[f"{name}_se"]).all(), name


def test_every_trial_stops_where_all_of_one_sides_criteria_hold():
    result = simulate(n_sims=300, **DUAL)
    raw = result.results_raw
    df = raw["n_analyzed"] - 3
    law = stats.t(df, raw["mean"], raw["sd"] * np.sqrt((df - 2) / df))
    success = (law.sf(0) >= 0.95) & (law.sf(0.35) >= 0.5)
    futility = (law.cdf(0.35) >= 0.8) & (law.cdf(0.1) >= 0.4)
    assert (raw["dec_scs"] == success).all() and (raw["dec_ftl"] == futility).all()
    assert (success != (law.sf(0) >= 0.95)).any() and (futility != (law.cdf(0.35) >= 0.8)).any()
    ends = raw[success | futility].groupby("id_iter").first()
    expected = ends[["dec_scs", "dec_ftl"]].sum() / 300
    assert result.results_overall.loc[0, ["pwr_scs", "pwr_ftl"]].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (ANCOVA, None),
        (ANCOVA, CALENDAR),
        (rb.build_model_ancova(n_arms=3), {"n_total": 300, "b_arms_treat": [0.3, 0.5]}),
    ],
)
def test_saved_trials_keep_the_criteria_under_other_boundaries(model, values, tmp_path):
    simulate(model, values, **DUAL).save(tmp_path / "run.zip")
    other = rb.resummarize_boundaries(rb.load(tmp_path / "run.zip"), 0.99, 0.9)
    assert_same(other, simulate(model, values, **DUAL | {"p_sig_scs": 0.99, "p_sig_ftl": 0.9}))


def test_they_hold_beside_a_rule_and_beside_a_function_that_defers_to_it():
    rule = rb.interim_success_futility(0.95, 0.8)

    def deferring(interim_summaries, current_n, analysis_at, n_total):
        return rule(interim_summaries, current_n, analysis_at, n_total)

    for function in (rule, deferring):
        ruled = simulate(n_sims=100, interim_function=function, **DUAL).results_overall
        assert ruled["n_expect"].equals(simulate(n_sims=100, **DUAL).results_overall["n_expect"])


def test_calibration_scales_the_main_criterion_alone():
    design = rb.build_design(ANCOVA, analysis_at=[0.5], extra_success=[(0.35, 0.5)])
    null = rb.build_conditions(design, {}, {"n_total": 200, "b_arms_treat": 0})
    found = rb.calibrate_boundary(null, n_sims=20_000, seed=1)
    assert found.design.extra_success == design.extra_success
    assert abs(found.type1_error - 0.025) < 4 * 2**0.5 * found.type1_error_se
    with pytest.raises(ValueError, match="extra_success"):
        rb.calibrate_boundary(null, alpha=0.1, n_sims=2000, seed=1)


def test_a_real_trial_that_is_significant_but_not_relevant_goes_on():
    data, settings = from_counts([60, 90], [300, 300]), {"analysis_at": [0.5]}
    plain, dual = (
        rb.analyze(rb.build_design(BINARY, **settings, **more), data, n_total=1200, control="A")
        for more in ({}, {"extra_success": [(0.12, 0.5)]})
    )
    assert (plain.decision, dual.decision) == ("stop_success", "continue")
    expected = stats.beta(61, 241).expect(lambda p: stats.beta(91, 211).sf(p + 0.12))
    assert f"above 0.12 is {expected:.4f}, which is short" in dual.recommendation
    assert dual.pr_predictive < 0.5 < plain.pr_predictive


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"extra_success": (0.1, 0.5)}, "pairs"),
        ({"extra_success": "0.1"}, "pairs"),
        ({"extra_success": [(0.1, 50)]}, "probability"),
        ({"extra_futility": [(np.nan, 0.5)]}, "extra_futility"),
        ({"extra_success": [(10, 0.5)]}, "between -1 and 1"),
        ({"extra_success": [(0.1, 0.5)], "interim_function": rb.interim_thompson()}, "thompson"),
    ],
)
def test_criteria_that_cannot_work_are_refused(settings, said):
    with pytest.raises(ValueError, match=said):
        rb.build_design(BINARY, **settings)


@pytest.mark.parametrize("direction", ["greater", "less"])
def test_the_effect_needed_is_where_a_real_analysis_turns(direction):
    sign = 1 if direction == "greater" else -1
    criteria = {"direction": direction, "extra_success": [(0.08 * sign, 0.5)]}
    values = {"n_total": 1000, "p_control": 0.3, "p_treat": 0.3 + 0.1 * sign}
    result = simulate(BINARY, values, n_sims=10, analysis_at=[200], **criteria)
    needed = (sign * result.results_thresholds.set_index("n_analyzed")["effect_needed"]).groupby(
        level=0
    )
    assert needed.agg(np.argmax).tolist() == [0, 1]  # significance binds first, and then relevance
    for size, effect in needed.max().items():
        n, control, gap = size // 2, round(0.15 * size), int(np.ceil(effect * size / 2))
        for more, won in ((gap, True), (gap - 1, False)):
            data = from_counts([control, control + sign * more], [n, n])
            found = rb.analyze(result.design, data, n_total=1000, control="A")
            assert (found.decision == "stop_success") == won
    for printed in (result, result.conditions):
        assert "Observed effect needed" in repr(printed)


def test_the_effect_needed_in_an_ancova_follows_the_outcomes_analysed():
    found = simulate(values=CALENDAR | {"dropout": 0.1, "sigma": 2}, **DUAL).results_thresholds
    n, side = found["n_analyzed"], np.where(found["side"] == "success", 1, -1)
    error = 2 * np.sqrt(1 / (n // 2) + 1 / (n - n // 2))
    expected = found["threshold"] + side * stats.t.ppf(found["probability"], n - 3) * error
    np.testing.assert_allclose(found["effect_needed"], expected, atol=1e-6)
    assert n.max() == 180


def test_a_rule_with_no_effect_threshold_gives_an_empty_table_and_says_why():
    ranked = simulate(n_sims=10, adaptive=True, interim_function=rb.interim_thompson())
    with pytest.warns(UserWarning, match="is empty.*interim_thompson"):
        table = ranked.results_thresholds
    assert table.empty and list(table) == list(simulate(n_sims=10).results_thresholds)


def test_arm_by_arm_a_further_criterion_is_the_arms_own():
    rule = {"interim_function": rb.interim_by_arm(), "extra_success": [(0.1, 0.5)]}
    design = rb.build_design(rb.build_model_binary(n_arms=3), **rule)
    assert "that it is above 0.1 reaches 0.5" in design.printout().sentence


def test_a_sceptical_prior_needs_a_larger_effect():
    sceptic = rb.build_model_ancova(prior_effect=stats.norm(0, 0.2))
    found = simulate(sceptic, n_sims=10).results_thresholds["effect_needed"].item()
    grid = np.linspace(-2, 2, 40_000)
    density = stats.t.pdf(grid, 197, found, np.sqrt(0.02)) * stats.norm.pdf(grid, 0, 0.2)
    assert abs(density[grid > 0].sum() / density.sum() - 0.975) < 1e-5 and found > 0.3


def test_further_futility_without_a_main_criterion_is_told():
    with pytest.warns(UserWarning, match="decides nothing"):
        rb.build_design(BINARY, extra_futility=[(0, 0.5)])
