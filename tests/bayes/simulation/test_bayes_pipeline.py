"""What holds for every design: repeatable trials, tables that agree, clear refusals."""

import numpy as np
import pandas as pd
import pytest
from bayes_cases import ANCOVA, BINARY, TABLES, assert_same, conditions, simulate
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rctbayes as rb
from rctbayes.bayes.design.boundaries import scale

LOOKS = {"analysis_at": [0.4, 0.7], "p_sig_scs": rb.boundary_obf(0.97), "p_sig_ftl": 0.7}
RAR = rb.interim_rar(success_threshold=0.98, futility_threshold=0.8)
CASES = {
    "ancova": (ANCOVA, {"n_total": 60, "b_arms_treat": 0.3}, {}),
    "prior": (rb.build_model_ancova(prior_effect=stats.t(3, 0, 0.3)), None, {}),
    "three arms": (
        rb.build_model("ancova_cont_3arms"),
        {"n_total": 90, "b_arms_treat": [0.2, 0.6]},
        {},
    ),
    "binary": (
        BINARY,
        {"n_total": 80, "p_control": 0.1, "p_treat": 0.2},
        {"randomization": "block"},
    ),
    "count": (
        rb.build_model("count_2arms"),
        {"n_total": 50, "rate_control": 1, "rate_treat": 1.3},
        {},
    ),
    "adaptive": (ANCOVA, None, {"adaptive": True, "interim_function": RAR}),
}
every_case = pytest.mark.parametrize(("model", "values", "design"), CASES.values(), ids=CASES)


@every_case
def test_more_trials_leave_the_first_unchanged(model, values, design):
    few, many = (simulate(model, values, n_sims=n, **design, **LOOKS).results_raw for n in (7, 90))
    pd.testing.assert_frame_equal(few, many.head(len(few)), check_exact=True)


def test_trials_are_unchanged_across_blocks_and_conditions():
    alone = simulate(n_sims=8200, **LOOKS).results_raw.drop(columns="id_cond")
    both = simulate(grid={"b_arms_treat": [0, 0.3]}, n_sims=8300, **LOOKS).results_raw
    among = both.query("id_cond == 2 and id_iter <= 8200")[alone.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, among, check_exact=True)
    assert alone["mean"].is_unique


def test_a_seed_is_drawn_and_recorded():
    first = simulate(seed=None)
    assert_same(first, simulate(seed=first.seed))
    assert f"seed {first.seed}" in repr(first) and first.version == rb.__version__


@every_case
def test_summaries_follow_from_the_raw_rows(model, values, design):
    result = simulate(model, values, n_sims=151, **design, **LOOKS)
    raw, overall = result.results_raw, result.results_overall.iloc[0]
    driving = raw[raw["parameter"] == raw["parameter"].iloc[-1]]
    end = driving[driving["stopped"] | (driving["id_look"] == 3)].groupby("id_iter").head(1)
    won = np.where(end["stopped"], end["stop_reason"] == "stop_success", end["dec_scs"])
    lost = np.where(end["stopped"], end["stop_reason"] == "stop_futility", end["dec_ftl"])
    last, sizes = driving[driving["id_look"] == 3], end["n_analyzed"]
    agrees = (won & last["dec_scs"]) | (lost & ~last["dec_scs"])
    expected = {
        "pwr_scs": won.mean(),
        "pwr_ftl": lost.mean(),
        "prop_no_dec": 1 - won.mean() - lost.mean(),
        "prop_stop_early": end["stopped"].mean(),
        "prop_stop_scs": (end["stopped"] & won).mean(),
        "n_expect": sizes.mean(),
        "n_expect_se": sizes.sem(),
        "n_mdn": sizes.median(),
        "n_mode": sizes.mode()[0],
        "pct_saved": 100 * (1 - sizes.mean() / sizes.max()),
        "agreement": agrees[last["stopped"]].mean(),
        "avg_adaptations_per_trial": driving["params_modified"].sum() / 151,
    }
    assert_allclose(overall[list(expected)].astype(float), list(expected.values()))
    by_look = raw.groupby(["id_look", "parameter"], sort=False)[["dec_scs", "pr_ftl", "mean"]]
    assert_allclose(result.results_summ[["pwr_scs", "pr_ftl", "mean"]], by_look.mean())
    assert_allclose(result.results_arms["n_mean"].sum(), overall["n_expect"])
    assert_allclose(result.results_interim["cumul_stp"][1], overall["prop_stop_early"])
    assert "seed 1" in result._repr_html_()


@every_case
def test_resummarising_equals_a_fresh_run(model, values, design):
    other = {"p_sig_scs": [None, 0.95, 0.9], "p_sig_ftl": lambda t: 0.6 + 0.3 * t}
    first = simulate(model, values, n_sims=60, **design, **LOOKS)
    rule = rb.interim_rar(
        success_threshold=other["p_sig_scs"], futility_threshold=other["p_sig_ftl"]
    )
    changed = design | ({"interim_function": rule} if "interim_function" in design else {})
    fresh = simulate(model, values, n_sims=60, **changed, **LOOKS | other)
    assert_same(rb.resummarize_boundaries(first, **other), fresh)
    assert_same(first, simulate(model, values, n_sims=60, **design, **LOOKS), TABLES)


def test_resummarising_over_blocks_and_varied_thresholds():
    first = simulate(grid={"p_sig_ftl": [0.6, 0.9]}, n_sims=9000, analysis_at=[0.5])
    fresh = simulate(grid={"p_sig_ftl": [None, None]}, n_sims=9000, analysis_at=[0.5])
    assert_same(rb.resummarize_boundaries(first, p_sig_ftl=None), fresh, TABLES)


@pytest.mark.parametrize("own_rule", [False, True])
def test_resummarising_keeps_the_thresholds_that_were_run(own_rule):
    def design(futility):
        rule = rb.interim_futility_only(futility) if own_rule else None
        return {"analysis_at": [0.5], "p_sig_ftl": futility, "interim_function": rule}

    level = 0.6
    result = simulate(**design(lambda t: level))
    level = 0.9  # as when a loop has moved on
    fresh = simulate(p_sig_scs=0.99, **design(0.6))
    assert_same(rb.resummarize_boundaries(result, p_sig_scs=0.99), fresh)


def test_a_spending_boundary_will_not_answer_for_one_interim_look():
    spending = rb.boundary_spending("pocock")
    for boundary in (spending, scale(spending, 0.5)):
        with pytest.raises(ValueError, match="list all the looks"):
            simulate(analysis_at=[0.3, 0.6], p_sig_scs=lambda t, b=boundary: b(t))
    assert_allclose(spending(1), 0.975)


def test_keeping_no_records_and_deferring_change_nothing():
    options = {"keep_raw": False, "run": False}
    later = simulate(n_sims=9000, options=options, **LOOKS)
    with pytest.raises(ValueError, match=r"rb\.run"):
        _ = later.results_overall
    assert_same(rb.run(later), simulate(n_sims=9000, **LOOKS), TABLES)
    with pytest.raises(ValueError, match="keep_raw"):
        rb.resummarize_boundaries(later, p_sig_scs=0.99)


def test_a_fixed_design_is_look_zero():
    result = simulate()
    assert set(result.results_raw["id_look"]) == {0} and not result.results_raw["stopped"].any()
    assert result.results_overall.loc[0, ["n_expect", "n_mdn", "n_mode"]].tolist() == [200] * 3
    assert result.results_consistency.empty


def test_a_forgotten_direction_gets_a_hint():
    values = {"n_total": 600, "p_control": 0.15, "p_treat": 0.08}
    assert "direction" in repr(simulate(BINARY, values))
    assert "direction" not in repr(simulate(BINARY, values, direction="less"))


def test_less_mirrors_greater():
    design = {"thresholds_success": 0.1, "thresholds_futility": 0.1}
    greater, less = (simulate(direction=d, **design).results_raw for d in ("greater", "less"))
    assert_allclose(greater[["pr_scs", "pr_ftl"]], less[["pr_ftl", "pr_scs"]])


def test_a_look_without_a_posterior_decides_nothing_and_is_counted():
    result = simulate(values={"n_total": 40, "b_arms_treat": 3}, n_sims=4000, analysis_at=[5])
    first = result.results_raw.query("id_look == 1")
    empty = first[first["pr_scs"].isna()]
    assert abs(len(empty) / 4000 - 1 / 16) < 4 * np.sqrt(1 / 16 * 15 / 16 / 4000)
    assert not (empty["dec_scs"] | empty["stopped"] | empty["converged"]).any()
    assert result.results_overall["n_no_posterior"][0] == len(empty)
    assert f"In {len(empty)} of 4,000 trials no posterior" in repr(result)


def test_conflicts_raise_unless_settled():
    design = {"thresholds_futility": 1.0, "p_sig_ftl": 0.9, "analysis_at": [0.5]}
    with pytest.raises(ValueError, match=r"both met.*gap.*stricter.*prior.*on_conflict"):
        simulate(**design)
    won, lost = (simulate(on_conflict=side, **design) for side in ("success", "futility"))
    assert won.results_overall["pwr_scs"][0] > lost.results_overall["pwr_scs"][0] + 0.2
    assert not (won.results_raw["dec_scs"] & won.results_raw["dec_ftl"]).any()


@given(
    weights=st.lists(st.integers(0, 9), min_size=2, max_size=6).filter(any),
    looks=st.lists(st.integers(2, 79), max_size=8, unique=True),
)
def test_blocks_stay_within_one_of_the_shares(weights, looks):
    shares, model = np.divide(weights, sum(weights)), rb.build_model_count(n_arms=len(weights))
    values = {
        "n_total": 90,
        "p_alloc": shares,
        "rate_control": 1,
        "rate_treat": [1] * len(shares[1:]),
    }
    design = {"target_params": model.parameters[0], "analysis_at": sorted(looks) or None}
    result = simulate(model, values, n_sims=1, randomization="block", **design)
    n, sizes = result.records[0][0].data["n"][0], result.plans[0].sizes
    assert n.sum(axis=1).tolist() == list(sizes) and (np.diff(n, axis=0) >= 0).all()
    assert np.abs(n - np.outer(sizes, shares)).max() < 1


def test_conditions_vary_schedule_and_thresholds():
    grid = {"analysis_at": [None, [50, 100]], "p_sig_scs": [0.9, rb.boundary_obf(0.99)]}
    table = simulate(grid=grid | {"thresholds_success": [0.1]}).results_overall
    direct = simulate(
        analysis_at=[50, 100], p_sig_scs=rb.boundary_obf(0.99), thresholds_success=0.1
    )
    assert table["pwr_scs"][3] == direct.results_overall["pwr_scs"][0]
    assert len(table.groupby(["analysis_at", "p_sig_scs"], sort=False)) == 4


def test_a_design_prior_stands_in_for_the_value():
    prior = {
        "design_prior": {"b_arms_treat": [(0.3, stats.norm(-2, 0.01)), (0.7, stats.norm(2, 0.01))]}
    }
    row = simulate(n_sims=4000, options=prior).results_overall.iloc[0]
    assert abs(row["pwr_scs"] - 0.7) < 4 * row["pwr_scs_se"] and "b_arms_treat" not in row
    assert abs(row["coverage"] - 0.95) < 4 * row["coverage_se"]
    with pytest.raises(ValueError, match="also vary"):
        simulate(grid={"b_arms_treat": [0, 1]}, options=prior)


@pytest.mark.parametrize("looks", [[0.95], [190], {200: [0.5, 0.92]}])
def test_a_late_look_warns_once(looks):
    with pytest.warns(UserWarning, match="past 90%") as caught:
        conditions(analysis_at=looks)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"analysis_at": [0.5, 0.4]}, "increase"),
        ({"analysis_at": [0.5, 0.501]}, "new participants"),
        ({"analysis_at": [0.001]}, "new participants"),
        ({"analysis_at": [100, 250]}, "not pass n_total = 200"),
        ({"analysis_at": [0.5, 150]}, "not both"),
        ({"analysis_at": {100: [0.5]}}, "schedule for n_total = 200"),
        ({"analysis_at": []}, "at least one"),
        ({"analysis_at": ["0.5"]}, "be a number"),
        ({"analysis_at": np.linspace(0.001, 0.9, 201)}, "at most 200"),
        ({"p_sig_scs": 97.5}, "pass 0.975"),
        ({"p_sig_scs": np.nan}, "finite"),
        ({"p_sig_scs": [0.99, 0.975], "analysis_at": [0.3, 0.6]}, "each of the 3 looks"),
        ({"p_sig_scs": lambda t: 1 + t}, r"p_sig_scs\(1\)"),
        ({"p_sig_scs": rb.boundary_obf}, "call it"),
        ({"thresholds_success": [0, 1]}, "one for each target"),
        ({"direction": "lesser"}, "did you mean 'less'"),
        ({"adaptive": "yes"}, "True or False"),
        ({"interim_function": rb.interim_rar}, "call it"),
        ({"interim_function": lambda x: x}, "must take"),
        ({"values": {"n_total": 200}}, "missing `b_arms_treat`"),
        ({"values": {"b_arms_treat": 0}}, "missing `n_total`"),
        ({"grid": {"sigmaa": [1]}}, "did you mean 'sigma'"),
        ({"grid": {"sigma": []}}, "at least one"),
        ({"grid": {"sigma": [1, -1]}}, "above 0"),
        ({"grid": {"n_total": [10**7 + 1]}}, "at most 10,000,000"),
        ({"grid": {"sigma": range(1, 102), "intercept": range(100)}}, "at most 10,000"),
        ({"n_sims": 0}, "at least 1"),
        ({"n_sims": 10**11}, "memory"),
        ({"seed": -1}, "at least 0"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**arguments)
