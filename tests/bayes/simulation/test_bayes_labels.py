"""Every figure of a power analysis, a calibration or a size has a name that is true of it."""

import numpy as np
import pytest
from bayes_cases import ANCOVA, BINARY, conditions, simulate
from scipy import stats

import rctbayes as rb

pytestmark = pytest.mark.filterwarnings("ignore:No condition favours")
THREE = rb.build_model("ancova_cont_3arms")
RUN = {"seed": 1, "verbose": False}
THOMPSON = {
    "direction": "less",
    "analysis_at": [0.25, 0.5, 0.75],
    "interim_function": rb.interim_thompson(),
    "adaptive": True,
}


def assert_share(found, expected, n):
    assert abs(found - expected) <= 4 * np.sqrt(expected * (1 - expected) / n)


def three_arms(effects, **design):
    return simulate(THREE, {"n_total": 300, "b_arms_treat": effects}, n_sims=40_000, **design)


def test_family_wise_error_is_that_of_two_correlated_tests():
    result = three_arms([0, 0])
    z = stats.norm.ppf(0.975)
    expected = 1 - stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([z, z])
    row = result.results_overall.iloc[0]
    assert_share(row["fwer"], expected, 40_000)
    assert row["pwr_any"] == row["fwer"]
    assert f"family-wise error is {row['fwer']:.1%}" in result.printout().sentence
    assert "power" not in result.printout().sentence


def test_each_arm_has_its_own_power():
    result = three_arms([0, 0.5], randomization="block")
    expected = stats.nct.sf(stats.t.ppf(0.975, 296), 296, 0.5 / np.sqrt(2 / 100 * 297 / 296))
    control, useless, effective = result.results_arms["pwr_scs"]
    assert_share(effective, expected, 40_000)
    assert_share(useless, 0.025, 40_000)
    assert np.isnan(control) and result.results_overall["fwer"][0] == useless
    assert f"is {effective:.1%}" in result.printout().sentence


def test_figures_by_arm_obey_the_stopping_rule():
    design = {"analysis_at": [0.3, 0.6], "p_sig_scs": 0.9, "p_sig_ftl": 0.3}
    result = simulate(THREE, {"n_total": 90, "b_arms_treat": [0, 0.4]}, **design)
    raw = result.results_raw
    stop = raw[raw["stopped"] | (raw["id_look"] == 3)].groupby("id_iter").head(3)
    met = stop.pivot(index="id_iter", columns="parameter", values="dec_scs").iloc[:, :2]
    row = result.results_overall.iloc[0]
    assert result.results_arms["pwr_scs"][1:].tolist() == met.mean().tolist()
    assert (row["pwr_any"], row["fwer"]) == (met.any(axis=1).mean(), met.iloc[:, 0].mean())
    assert row["pwr_any"] < result.results_summ["pwr_scs"].max()


def test_a_futility_stop_is_confirmed_when_the_full_sample_does_not_succeed():
    rule = rb.interim_futility_only(0.9)
    result = simulate(
        values={"n_total": 200, "b_arms_treat": -0.5}, analysis_at=[0.5], interim_function=rule
    )
    assert result.results_overall["agreement"][0] == 1


@pytest.mark.parametrize(
    ("p_treat", "label", "said"),
    [
        ([0.45], "chance of declaring an arm best", "control is declared best"),
        ([0.3], "two-sided type I error", "control is declared best"),
        ([0.15], "power", "truly best is declared best"),
        ([0.15, 0.15], "chance of picking one of equally good arms", ""),
        ([0.3, 0.3], "type I error of declaring any arm best", ""),
        ([0.3, 0.5], "chance of picking one of equally good arms", ""),
    ],
)
def test_thompson_sampling_names_who_wins(p_treat, label, said):
    model = rb.build_model_binary(n_arms=len(p_treat) + 1)
    result = simulate(model, {"n_total": 400, "p_control": 0.3, "p_treat": p_treat}, **THOMPSON)
    sentence = result.printout().sentence
    assert result.labels == [label] and label in sentence and said in sentence
    assert ("power" in sentence) == (label == "power") and "one-sided" not in repr(result)
    assert result.results_overall["is_null"][0] == ("error" in label)


def test_a_margin_and_a_design_prior_change_the_name():
    values = {"n_total": 400, "p_control": 0.1}
    result = simulate(
        BINARY, values, {"p_treat": [0.1, 0.15]}, direction="less", thresholds_success=0.05
    )
    assert result.labels == ["power for non-inferiority", "one-sided type I error"]
    assert "non-inferiority within a margin of 0.05" in repr(result)
    prior = {"design_prior": {"b_arms_treat": stats.norm(0.3, 0.2)}}
    assert simulate(values={"n_total": 50}, options=prior).labels == ["assurance"]


def test_an_unknown_truth_is_a_plain_chance_of_success():
    class Unknowing(type(ANCOVA)):
        def truth(self, parameter, batch):
            return np.full(len(batch.counts), np.nan)

    result = simulate(Unknowing(), {"n_total": 40, "b_arms_treat": 0})
    assert "the chance of success is" in result.printout().sentence
    assert np.isnan(result.results_overall["fwer"][0])


def test_the_square_root_shape_does_not_pass_for_another():
    for thing in (rb.boundary_obf(), rb.build_design(ANCOVA, p_sig_scs=rb.boundary_obf())):
        assert "Brien" not in repr(thing) and "boundary_spending" in repr(thing)


@pytest.mark.parametrize("looks", [None, [0.5]])
def test_several_arms_are_calibrated_at_the_worst_null(looks):
    null = conditions(THREE, {"n_total": 300, "b_arms_treat": [0, 0]}, analysis_at=looks)
    calibration = rb.calibrate_boundary(null, n_sims=40_000, **RUN)
    worst = rb.build_conditions(calibration.design, {}, {"n_total": 300, "b_arms_treat": [0, 5]})
    error = rb.power_analysis(worst, 40_000, seed=2).results_overall["pwr_scs"][0]
    for found in (error, calibration.type1_error):
        assert_share(found, 0.025, 20_000)  # two simulations, so twice the variance
    assert "every treatment arm" in calibration.printout().sentence and not calibration.cautions


def test_calibration_says_when_the_worst_null_is_missing():
    def rule(interim_summaries, current_n, analysis_at, n_total):
        return {"decision": "continue"}

    short = conditions(values={"n_total": 200, "b_arms_treat": 0}, thresholds_success=0.2)
    own = conditions(
        THREE, {"n_total": 60, "b_arms_treat": [0, 0]}, analysis_at=[0.5], interim_function=rule
    )
    for null in (short, own):
        with pytest.warns(UserWarning, match="worst null"):
            assert "worst null" in repr(rb.calibrate_boundary(null, 0.05, n_sims=200, **RUN))


def test_thompson_is_calibrated_to_a_two_sided_error():
    null = conditions(BINARY, {"n_total": 200, "p_control": 0.3, "p_treat": 0.3}, **THOMPSON)
    text = repr(rb.calibrate_boundary(null, n_sims=2000, **RUN))
    assert "two-sided" in text and "one-sided" not in text


def test_the_size_for_a_binary_outcome_stays_on_target():
    def exact_power(n_total):
        sizes = np.array([n_total - n_total // 2, n_total // 2])
        totals = np.indices(sizes + 1).reshape(2, -1).T
        data = {"n": np.broadcast_to(sizes, totals.shape), "total": totals}
        wins = BINARY.posterior(data).cdf("risk_diff", 0) >= 0.975
        return stats.binom.pmf(totals, sizes, [0.65, 0.35]).prod(axis=1) @ wins

    risks = {"p_control": 0.65, "p_treat": 0.35}
    found = rb.find_sample_size(
        conditions(BINARY, risks, direction="less", randomization="block"), **RUN
    )
    assert exact_power(82) > 0.81 > 0.79 > exact_power(86) and "saw-tooth" in repr(found)
    # A size near the target is judged on 100,000 trials.
    assert min(map(exact_power, range(found.n_total, 120))) > 0.8 - 4 * np.sqrt(0.16 / 1e5)
    assert found.n_total <= 92
