"""What the Bayesian pipeline accepts it applies, and a likely slip is told."""

import inspect
import warnings

import numpy as np
import pytest
from bayes_cases import ANCOVA, BINARY, assert_same, conditions, simulate
from scipy import stats
from scipy.special import ndtri

import rctbayes as rb
from rctbayes import gsd

QUARTERS = [0.25, 0.5, 0.75]
OBF = rb.boundary_spending("obf")
RUN = {"seed": 1, "verbose": False}
NULL = {"n_total": 300, "b_arms_treat": 0}
THREE = rb.build_model_binary(n_arms=3)
RISKS = {"n_total": 240, "p_control": 0.3, "p_treat": [0.2, 0.45]}


def test_other_boundaries_replace_those_of_a_built_in_rule():
    rule = rb.interim_success_futility(0.99, 0.7)
    result = simulate(values=NULL, n_sims=2000, analysis_at=QUARTERS, interim_function=rule)
    free = rb.resummarize_boundaries(result, p_sig_ftl=None).results_overall
    assert free["prop_stop_ftl"][0] == 0 and free["n_expect"][0] > 290
    plain = simulate(values=NULL, n_sims=2000, analysis_at=QUARTERS, p_sig_scs=OBF, p_sig_ftl=0.8)
    assert_same(rb.resummarize_boundaries(result, OBF, 0.8), plain)


def test_one_success_threshold_leaves_a_futility_only_rule_as_it_is_and_says_so():
    result = simulate(analysis_at=[0.5], interim_function=rb.interim_futility_only())
    with pytest.warns(UserWarning, match="final analysis only"):
        assert not rb.resummarize_boundaries(result, 0.9).results_overall["prop_stop_scs"].any()


@pytest.mark.parametrize("level", [0.99, 0.999, 0.99999])
def test_two_arm_thompson_obeys_a_stricter_superiority(level):
    rule = rb.interim_thompson(soften=0, superiority=level)
    design = {"analysis_at": QUARTERS, "interim_function": rule, "adaptive": True}
    found = simulate(values=NULL | {"n_total": 40_000}, n_sims=30_000, **design).results_overall
    paths = np.random.default_rng(1).standard_normal((10**6, 4)).cumsum(axis=1) / np.sqrt(
        [1, 2, 3, 4]
    )
    expected = (np.abs(paths).max(axis=1) >= ndtri(level)).mean()
    assert abs(found["pwr_scs"][0] - expected) <= 4 * np.sqrt(expected * 1.03 / 30_000)


def test_a_fixed_control_share_holds_from_the_start():
    design = {
        "analysis_at": [0.5],
        "interim_function": rb.interim_thompson(control_alloc=0.5),
        "adaptive": True,
    }
    for given, first in [({}, [0.5, 0.25, 0.25]), ({"p_alloc": [0.2, 0.4, 0.4]}, [0.2, 0.4, 0.4])]:
        table = simulate(THREE, RISKS | given, n_sims=20, **design).results_allocation
        np.testing.assert_allclose(table["p_alloc_mean"][:3], first)


def test_the_size_search_keeps_conditions_that_came_with_another_size():
    pairs = [{"n_total": 100, "b_arms_treat": 0.6}, {"n_total": 400, "b_arms_treat": 0.3}]
    found = rb.find_sample_size(rb.build_conditions(rb.build_design(ANCOVA), pairs), **RUN)
    assert len(found.result.conditions) == 2
    power = rb.analytical_power(n_total=found.n_total, b_arms_treat=0.3)
    assert abs(power - 0.8) < 4 * found.power_se


SLIPS = {
    "0.975": {"p_sig_scs": 0.025},
    "as low as": {"p_sig_scs": rb.boundary_obf(0.025), "analysis_at": [0.5]},
    "p_sig_ftl": {"p_sig_ftl": 0.1, "on_conflict": "success"},
    "success_threshold": {
        "interim_function": rb.interim_success_futility(0.01, None),
        "analysis_at": [0.5],
    },
    "logarithm": {"target_params": "log_odds_ratio", "thresholds_success": 1},
    "adaptive: true": {"interim_function": rb.interim_rar(), "analysis_at": [0.5]},
    "no interim rule changes": {"adaptive": True},
    "never asked": {"interim_function": rb.interim_futility_only()},
    "decides nothing": {"thresholds_futility": -0.02},
    "percentages": {"analysis_at": [50, 75]},
    "direction": {"direction": "greater"},
    "Only the final value": {
        "p_sig_scs": OBF,
        "analysis_at": [0.5],
        "interim_function": rb.interim_continue(),
    },
    "ignores `p_sig_scs`": {
        "p_sig_scs": 0.9,
        "interim_function": rb.interim_thompson(),
        "adaptive": True,
    },
    "with two arms": {"interim_function": rb.interim_thompson(inferiority=0.1), "adaptive": True},
}


@pytest.mark.parametrize("said", SLIPS)
def test_a_slip_warns_once_and_stays_in_the_printout(said, tmp_path):
    values, design = {"n_total": 700, "p_control": 0.15}, {"direction": "less"} | SLIPS[said]
    with pytest.warns(UserWarning) as caught:
        result = simulate(BINARY, values, {"p_treat": [0.15, 0.08]}, n_sims=20, **design)
    assert sum(said in str(warning.message) for warning in caught) == 1
    result.save(tmp_path / "run.zip")
    for shown in (result.conditions, result, rb.load(tmp_path / "run.zip")):
        assert any(said in caution for caution in shown.printout().cautions)


@pytest.mark.parametrize(
    "design",
    [
        {
            "p_sig_scs": rb.boundary_obf(0.987),
            "p_sig_ftl": rb.boundary_linear(0.7, 0.9),
            "analysis_at": [0.5],
        },
        {"p_sig_scs": OBF, "p_sig_ftl": [0.5, 0.5, None], "analysis_at": [100, 400]},
        {"target_params": "log_risk_ratio", "thresholds_success": np.log(2)},
        {"thresholds_success": 0.05, "thresholds_futility": 0.06, "p_sig_ftl": 0.8},
        {"interim_function": rb.interim_thompson(), "adaptive": True, "analysis_at": QUARTERS},
        {
            "interim_function": rb.interim_rar(success_threshold=OBF),
            "p_sig_scs": OBF,
            "adaptive": True,
            "analysis_at": [0.5],
        },
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_sound_design_gets_no_warning(design):
    values, grid = {"n_total": 700, "p_control": 0.15}, {"p_treat": [0.2, 0.15, 0.08]}
    assert not simulate(BINARY, values, grid, n_sims=20, direction="less", **design).cautions


def test_a_threshold_that_the_parameter_cannot_reach_is_refused():
    with pytest.raises(ValueError, match=r"between -1 and 1.*pass 0\.1"):
        rb.build_design(BINARY, thresholds_success=10)
    with pytest.raises(ValueError, match="between -1 and 1"):
        conditions(BINARY, {}, {"thresholds_futility": [0, -5]})


def test_an_alpha_or_a_power_that_is_surely_another_number_is_told():
    with pytest.warns(UserWarning, match="0.025"):
        rb.boundary_spending("obf", 0.25)
    with pytest.warns(UserWarning, match="not beta"):
        assert "not beta" in repr(rb.find_sample_size(conditions(), 0.2, n_sims=200, **RUN))


def charter(interim_summaries, current_n, analysis_at, n_total):
    return {"decision": "continue"}


def with_rule(model=THREE, values=RISKS):
    return lambda rule: simulate(
        model,
        values,
        analysis_at=QUARTERS,
        interim_function=rule,
        adaptive=rule.adapts or rule.by_arm,
    )


def with_boundary(boundary):
    return simulate(analysis_at=[0.5], p_sig_scs=boundary)


def with_design(design):
    calendar = {"enroll_rates": 10, "followup_time": 2}
    return rb.power_analysis(rb.build_conditions(design, {}, RISKS | calendar), 500, **RUN)


TWO = with_rule(ANCOVA, {"n_total": 80, "b_arms_treat": 0.2})
FUTILE = {"analysis_at": [0.5], "p_sig_ftl": 0.5}
SAMPLED = {
    "method": "exact",  # which these continuous designs refuse
    "backend": "exact",
    "sampler_args": {"draws": 100},
}  # the first is "auto" under another name
# For each function: what to do with its answer, its usual arguments, and another value for each.
CHANGES = {
    rb.boundary_obf: (with_boundary, {}, {"base": 0.9}),
    rb.boundary_pocock: (with_boundary, {}, {"threshold": 0.9}),
    rb.boundary_linear: (with_boundary, {"start": 0.99, "end": 0.97}, {"start": 0.9, "end": 0.9}),
    rb.boundary_power: (with_boundary, {}, {"base": 0.9, "rho": 6}),
    rb.boundary_spending: (
        with_boundary,
        {"spending": "obf"},
        {"spending": gsd.spend_pocock(), "alpha": 0.1},
    ),
    rb.interim_futility_only: (TWO, {}, {"futility_threshold": 0.6}),
    rb.interim_success_futility: (TWO, {}, {"success_threshold": 0.9, "futility_threshold": 0.6}),
    rb.interim_rar: (
        TWO,
        {"adaptation_strength": 1},
        {
            "min_alloc": 0.45,
            "max_alloc": 0.55,
            "adaptation_strength": 0.2,
            "futility_threshold": 0.7,
            "success_threshold": 0.9,
        },
    ),
    rb.interim_by_arm: (with_rule(), {}, {"stop": "first"}),
    rb.interim_predictive: (TWO, {}, {"stop_enrolling": 0.9, "futility": 0.1}),
    rb.interim_thompson: (
        with_rule(),
        {
            "equivalence_prob": 0.8,
            "equivalence_diff": 0.25,
            "futility_prob": 0.9,
            "futility_diff": 0,
        },
        {
            "equivalence_prob": 0.6,
            "equivalence_diff": 0.3,
            "futility_prob": 0.7,
            "futility_diff": 0.1,
            "soften": 1,
            "min_alloc": 0.3,
            "control_alloc": 0.5,
            "superiority": 0.9999,
            "inferiority": 0.1,
        },
    ),
    rb.build_design: (
        with_design,
        {
            "model": THREE,
            "p_sig_scs": 0.99,
            "p_sig_ftl": 0.4,
            "thresholds_futility": 0.2,
            "analysis_at": [0.5],
            "on_conflict": "success",
            "target_params": "risk_diff_2",
        },
        {
            "model": rb.build_model_binary(n_arms=3, prior_control=(30, 30)),
            "target_params": "risk_diff_1",
            "thresholds_success": 0.1,
            "thresholds_futility": 0.05,
            "p_sig_scs": 0.9,
            "p_sig_ftl": 0.9,
            "direction": "less",
            "analysis_at": [0.3],
            "interim_function": charter,
            "adaptive": True,
            "randomization": "block",
            "analysis_by": "enrolled",
            "extra_success": [(0.2, 0.5)],
            "extra_futility": [(0.1, 0.9)],
            "on_conflict": "futility",
        },
    ),
    rb.build_conditions: (
        lambda built: rb.power_analysis(built, 500, **RUN),
        {
            "design": rb.build_design(ANCOVA),
            "condition_values": {"n_total": 50},
            "static_values": {"b_arms_treat": 0.5},
        },
        {
            "design": rb.build_design(ANCOVA, p_sig_scs=0.9),
            "condition_values": {"n_total": 90},
            "static_values": {"b_arms_treat": 1},
        },
    ),
    rb.power_analysis: (
        None,
        {"conditions": conditions(), "n_sims": 500, **RUN},
        {
            "conditions": conditions(p_sig_scs=0.9),
            "n_sims": 600,
            "seed": 2,
            "design_prior": {"sigma": stats.gamma(9, scale=0.2)},
            **SAMPLED,
        },
    ),
    rb.calibrate_boundary: (
        lambda found: found.check,
        {"null_conditions": conditions(values=NULL, **FUTILE), "n_sims": 4000, **RUN},
        {
            "null_conditions": conditions(values=NULL),
            "alpha": 0.05,
            "n_sims": 3000,
            "seed": 2,
            "binding": True,
            **SAMPLED,
        },
    ),
    rb.find_sample_size: (
        lambda found: found.result,
        {"conditions": conditions(), "n_sims": 200, **RUN},
        {
            "conditions": conditions(p_sig_scs=0.9),
            "target_power": 0.6,
            "n_range": (600, 900),
            "n_sims": 300,
            "seed": 2,
            "design_prior": {"sigma": stats.gamma(9, scale=0.05)},
            **SAMPLED,
        },
    ),
    rb.resummarize_boundaries: (
        None,
        {"result": simulate(**FUTILE)},
        {"result": simulate(), "p_sig_scs": 0.9, "p_sig_ftl": None},
    ),
}
# These say how or where the work is done, and other tests show that they leave the figures alone.
NO_FIGURES = {"backend", "n_cores", "verbose", "keep_raw", "checkpoint", "run"}


@pytest.mark.parametrize("function", CHANGES, ids=lambda function: function.__name__)
def test_every_argument_changes_a_figure_or_the_user_is_told(function):
    use, usual, others = CHANGES[function]
    assert set(inspect.signature(function).parameters) - NO_FIGURES <= set(others)

    def outcome(**change):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            answer = function(**usual | change)
            result = use(answer) if use else answer
        figures = result.results_overall[["pwr_scs", "pwr_ftl", "n_expect"]].to_numpy().tolist()
        return (
            figures,
            result.results_arms["n_mean"].tolist(),
            " ".join(str(w.message) for w in caught),
        )

    *before, _ = outcome()
    for name in others.keys() - NO_FIGURES:
        try:
            *after, told = outcome(**{name: others[name]})
        except ValueError as refusal:
            after, told = before, str(refusal)
        assert after != before or f"`{name}`" in told, name
