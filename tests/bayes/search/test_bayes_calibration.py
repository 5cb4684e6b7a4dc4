"""Calibrated designs hold their alpha on new trials, and sizes found have their power."""

from dataclasses import replace

import numpy as np
import pytest
from bayes_cases import BINARY, conditions
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes as rb

NULL = {"n_total": 200, "b_arms_treat": 0}
LOOKS = {"analysis_at": [0.3, 0.6], "p_sig_scs": rb.boundary_obf(0.95)}


def calibrate(null, alpha=0.025, n_sims=40_000, **options):
    return rb.calibrate_boundary(null, alpha, n_sims=n_sims, seed=1, verbose=False, **options)


def error_of(design, null, n_sims, seed):
    result = rb.power_analysis(replace(null, design=design), n_sims, seed=seed, verbose=False)
    return result.results_overall["pwr_scs"].max()


def assert_holds(error, alpha, n_sims):
    # Both the calibration and the check have the error of `n_sims` trials.
    assert abs(error - alpha) < 4 * np.sqrt(2 * alpha * (1 - alpha) / n_sims)


def test_the_factor_is_the_largest_that_holds_alpha_on_its_own_trials():
    null = conditions(values=NULL, grid={"n_total": [30, 200], "b_arms_treat": [-0.2, 0]}, **LOOKS)
    cal = calibrate(null, n_sims=10_000)
    assert error_of(cal.design, null, 10_000, seed=1) == 0.025
    assert_holds(cal.type1_error, 0.025, 10_000)
    assert cal.check.seed != 1
    t = [0.3, 0.6, 1]
    assert_allclose(1 - cal.p_sig_scs(t), cal.factor * (1 - LOOKS["p_sig_scs"](t)))


def test_futility_is_non_binding_unless_asked():
    null = conditions(values=NULL, p_sig_ftl=0.3, on_conflict="futility", **LOOKS)
    free, bound = calibrate(null), calibrate(null, binding=True)
    assert free.factor == calibrate(conditions(values=NULL, **LOOKS)).factor < bound.factor
    assert free.design.p_sig_ftl == 0.3
    assert error_of(bound.design, null, 40_000, seed=1) == 0.025
    assert error_of(free.design, null, 40_000, seed=1) < 0.025


def test_a_discrete_outcome_lands_on_the_safe_side():
    values = {"n_total": 40, "p_control": 0.2, "p_treat": 0.2}
    null = conditions(BINARY, values, randomization="block")
    cal = calibrate(null)
    events = np.arange(21)
    total = np.stack(np.meshgrid(events, events), axis=-1).reshape(-1, 2)
    pr_scs = 1 - BINARY.posterior({"n": np.full_like(total, 20), "total": total}).cdf(
        "risk_diff", 0
    )
    chance = stats.binom.pmf(total, 20, 0.2).prod(axis=1)
    exact, se = chance @ (pr_scs >= cal.p_sig_scs), np.sqrt(0.025 * 0.975 / 40_000)
    assert exact < 0.025 + 4 * se and abs(cal.type1_error - exact) < 4 * se
    assert error_of(cal.design, null, 40_000, seed=1) <= 0.025


def test_a_null_over_several_risks_holds_alpha_at_the_worst():
    design = rb.build_design(BINARY, direction="less", analysis_at=[0.5])
    pairs = [{"p_control": p, "p_treat": p} for p in (0.02, 0.4)]
    null = rb.build_conditions(design, pairs, {"n_total": 200})
    cal = calibrate(null, n_sims=8000)
    rare, common = cal.check.results_overall["pwr_scs"]
    assert rare < common == cal.type1_error
    assert_holds(common, 0.025, 8000)
    assert cal.check.plot("power_curve").axes and cal.check.plot("heatmap").axes
    with pytest.raises(ValueError, match="same names"):
        rb.build_conditions(design, [{"p_control": 0.1}, {"p_treat": 0.1}])


def test_an_adaptive_rule_has_its_own_threshold_scaled():
    rule = rb.interim_rar(adaptation_strength=1, success_threshold=0.97)
    null = conditions(values=NULL, adaptive=True, interim_function=rule, **LOOKS)
    cal = calibrate(null)
    assert_allclose(1 - cal.design.interim_function.success_threshold, 0.03 * cal.factor)
    assert_holds(error_of(cal.design, null, 40_000, seed=2), 0.025, 40_000)


@pytest.mark.parametrize("alpha", [0.02, 0.1])
def test_thompson_sampling_is_calibrated_by_search(alpha):
    null = conditions(values=NULL, adaptive=True, interim_function=rb.interim_thompson(), **LOOKS)
    cal = calibrate(null, alpha, n_sims=8000)
    assert cal.p_sig_scs == cal.design.interim_function.superiority
    assert_holds(error_of(cal.design, null, 8000, seed=2), alpha, 8000)


def test_a_users_function_is_calibrated_by_search():
    def follow(interim_summaries, current_n, analysis_at, n_total):
        return {"decision": "stop_success" if interim_summaries["dec_scs"][0] else "stop_futility"}

    null = conditions(values=NULL, analysis_at=[0.5], interim_function=follow)
    cal = calibrate(null, 0.1, n_sims=600)
    assert cal.design.interim_function is follow
    plain = conditions(values=NULL, analysis_at=[0.5], p_sig_scs=cal.p_sig_scs)
    assert 0.1 - np.sqrt(0.09 / 600) / 4 <= error_of(plain.design, plain, 600, seed=1) <= 0.1


def test_an_alpha_out_of_reach_says_what_can_be_reached():
    null = conditions(
        values=NULL, analysis_at=[0.5], interim_function=lambda *_: {"decision": "stop_success"}
    )
    with pytest.raises(ValueError, match=r"least that can be reached is about 1\.0"):
        calibrate(null, 0.1, n_sims=50)
    with pytest.raises(ValueError, match="most that can be reached"):
        calibrate(conditions(values=NULL | {"b_arms_treat": -2}), n_sims=1000)
    unused = {"p_sig_scs": [0.6, 0.999], "interim_function": rb.interim_continue()}
    with pytest.raises(ValueError, match="most that can be reached"):
        calibrate(conditions(values=NULL, analysis_at=[0.5], **unused), n_sims=1000)


def test_a_condition_that_is_not_null_is_warned_of():
    with pytest.warns(UserWarning, match="not a type I error"):
        calibrate(conditions(), n_sims=1000)


def test_the_calibrated_design_keeps_the_schedule_that_the_conditions_gave():
    cal = calibrate(conditions(values=NULL | LOOKS | {"p_sig_ftl": 0.8}), n_sims=2000)
    same = calibrate(conditions(values=NULL, p_sig_ftl=0.8, **LOOKS), n_sims=2000)
    assert repr(cal.design) == repr(same.design) and cal.design.analysis_at == (0.3, 0.6)


def test_two_unnamed_boundaries_are_not_taken_for_one():
    grid = {"p_sig_scs": [lambda t: 0.9, lambda t: 0.975], "n_total": [100, 200]}
    with pytest.raises(ValueError, match="vary `p_sig_scs`"):
        calibrate(conditions(values=NULL, grid=grid))
    found = rb.find_sample_size(conditions(grid=grid), n_sims=2000, seed=1, verbose=False)
    exact = rb.analytical_power(n_total=found.n_total, b_arms_treat=0.3)
    assert len(found.result.plans) == 2 and abs(exact - 0.8) < 4 * found.power_se


def test_the_printout_describes_the_users_design_and_every_threshold_scaled():
    def words(**design):
        cal = calibrate(conditions(values=NULL, analysis_at=[0.5], **design), 0.1, n_sims=500)
        return cal, " ".join(repr(cal).split())

    cal, text = words(interim_function=rb.interim_success_futility())
    assert f"{cal.design.rule.success_threshold:.6g} before it" in text
    assert "for futility (probability threshold: 0.9)" in text and "non-binding" in text
    cal, text = words(interim_function=rb.interim_thompson(inferiority=0.2), adaptive=True)
    assert f"below {cal.design.rule.inferiority:.4g} are dropped" in text
    assert "both criteria" not in text and "binding" not in text


@pytest.mark.parametrize(("effect", "target"), [(0.2, 0.9), (0.5, 0.8), (1.1, 0.6)])
def test_the_size_found_has_the_power_asked_for(effect, target):
    open_size = conditions(values={}, grid={"b_arms_treat": [effect, 2 * effect]})
    found = rb.find_sample_size(
        open_size, target, n_range=(8, 2000), n_sims=5000, seed=1, verbose=False
    )
    below, at = (
        rb.analytical_power(n_total=found.n_total - k, b_arms_treat=effect) for k in (1, 0)
    )
    assert below - 4 * found.power_se < target < at + 4 * found.power_se
    assert abs(found.power - at) < 4 * found.power_se


def test_the_search_respects_the_schedule_and_the_range():
    def find(**arguments):
        return rb.find_sample_size(conditions(**arguments), n_sims=500, seed=1, verbose=False)

    with pytest.warns(UserWarning, match="look at 99.0%"):
        found = find(values={"b_arms_treat": 3}, analysis_at=[100])
    assert found.n_total == 101 and "smallest size searched" in " ".join(repr(found).split())
    with pytest.raises(ValueError, match="2,000, reaches only"):
        find(values={"b_arms_treat": 0.05})
    with pytest.raises(ValueError, match="null conditions"):
        find(values={"b_arms_treat": -0.5})
    with pytest.raises(ValueError, match="not yet known"):
        find(analysis_at={200: [0.5]})
